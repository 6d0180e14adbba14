#include "targets.h"

#include <gnuradio/turboeq/kernels/samples.h>

#include <volk/volk.h>

namespace gr::turboeq::kernels
{

void integers_to_floats(const void* integers, size_t width, size_t count, float* out)
{
    require(width == 1 || width == 2 || width == 4, "integer samples have 1, 2 or 4 bytes");
    for (size_t done = 0; done < count; done += volk_most_items) {
        const size_t size = std::min(volk_most_items, count - done);
        const void* const in = static_cast<const char*>(integers) + done * width;
        if (width == 1)
            volk_8i_s32f_convert_32f(out + done, static_cast<const int8_t*>(in), 0x1p7f, size);
        else if (width == 2)
            volk_16i_s32f_convert_32f(out + done, static_cast<const int16_t*>(in), 0x1p15f, size);
        else
            volk_32i_s32f_convert_32f(out + done, static_cast<const int32_t*>(in), 0x1p31f, size);
    }
}

} // namespace gr::turboeq::kernels
