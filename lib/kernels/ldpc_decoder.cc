#include "ldpc_schedule.h"

#include <cstring>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "ldpc_decoder.cc"
#include <hwy/foreach_target.h>

#include "math-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::turboeq::kernels::HWY_NAMESPACE
{

constexpr float input_limit = 100, message_limit = 60;

// A check rule turns the `count` messages q into a row's replies, calling reply(i, magnitude)
// with each. The sign of a reply is the decoder's business.

/// The exact rule. With e = exp(-|q|), combining two messages gives (e1 + e2) / (1 + e1 e2), so
/// numerator and denominator grow by one multiply-add each and nothing cancels.
template <class D_>
struct sum_product {
    using D = D_;
    using V = Vec<D>;
    static constexpr float scale = 1;
    static HWY_INLINE V add(V a, V b) { return Add(a, b); }
    static HWY_INLINE V subtract(V a, V b) { return Sub(a, b); }
    static HWY_INLINE V with_sign(V magnitude, V sign) { return CopySign(magnitude, sign); }

    template <class Reply>
    static HWY_INLINE void replies(const V* q, size_t count, Reply reply)
    {
        const D d;
        constexpr size_t most = ldpc_code::schedule::max_degree;
        V e[most], above[most], below[most];
        const auto absorb = [&](V& top, V& bottom, size_t i) HWY_ATTR {
            const V sum = MulAdd(bottom, e[i], top);
            bottom = MulAdd(top, e[i], bottom);
            top = sum;
            if (HWY_UNLIKELY(i % 32 == 31)) { // they double at most with each message
                top = Div(top, bottom);
                bottom = Set(d, 1);
            }
        };
        V top = Zero(d), bottom = Set(d, 1);
        for (size_t i = 0; i < count; ++i) {
            e[i] = exp_shifted(d, Neg(Abs(q[i])));
            above[i] = top, below[i] = bottom;
            absorb(top, bottom, i);
        }
        top = Zero(d), bottom = Set(d, 1);
        for (size_t i = count; i-- > 0;) {
            const V ratio = log_ratio(d, MulAdd(above[i], top, Mul(below[i], bottom)),
                                      MulAdd(above[i], bottom, Mul(below[i], top)));
            // Rounding must not invent a belief where there was none.
            reply(i, IfThenElseZero(Gt(ratio, Set(d, 1e-6f)), Min(ratio, Set(d, message_limit))));
            absorb(top, bottom, i);
        }
    }
};

/// Thirteen sixteenths of the smallest other magnitude, in steps of 1/16.
template <class D_>
struct min_sum {
    using D = D_;
    using V = Vec<D>;
    static constexpr float scale = 16;
    static HWY_INLINE V add(V a, V b) { return Max(SaturatedAdd(a, b), Set(D(), -30000)); }
    static HWY_INLINE V subtract(V a, V b) { return SaturatedSub(a, b); }
    static HWY_INLINE V with_sign(V magnitude, V sign)
    {
        return IfThenElse(Lt(sign, Zero(D())), Neg(magnitude), magnitude);
    }

    template <class Reply>
    static HWY_INLINE void replies(const V* q, size_t count, Reply reply)
    {
        const D d;
        V least = Set(d, message_limit * scale), second = least;
        for (size_t i = 0; i < count; ++i) {
            const V size = Abs(q[i]);
            second = Min(second, Max(least, size));
            least = Min(least, size);
        }
        const V cut = Set(d, 3 << 12), half = Set(d, 2);
        const V for_others = Sub(least, MulHigh(Add(least, half), cut));
        const V for_least = Sub(second, MulHigh(Add(second, half), cut));
        for (size_t i = 0; i < count; ++i)
            reply(i, IfThenElse(Eq(Abs(q[i]), least), for_least, for_others));
    }
};

template <class Rule>
class layered_decoder
{
    using D = typename Rule::D;
    using T = TFromD<D>;
    using V = Vec<D>;
    static constexpr size_t N = MaxLanes(D());

public:
    explicit layered_decoder(const ldpc_code::schedule& plan)
        : plan(plan), z(plan.z), padded(round_up(z, N)), variables(plan.columns * z)
    {
        thread_local scratch memory[5];
        messages = memory[0].get<T>(plan.edges.size() * padded);
        buffers = memory[1].get<T>(4 * padded * plan.columns);
        place = memory[2].get<uint32_t>(plan.columns);
        input = memory[3].get<float>(variables);
        beliefs = memory[4].get<T>(variables + 2 * N);
    }

    void decode(const decoding& job, size_t frame)
    {
        const float* llr = job.llr + frame * plan.n;
        const size_t message_bytes = plan.edges.size() * padded * sizeof(T);
        float* const learned = job.state;
        std::fill_n(input, variables, 0.0f);
        for (const auto run : plan.sent)
            for (int32_t i = 0; i < run.length; ++i)
                input[run.variable + i] += saturate(llr[run.bit + i], input_limit);
        for (int32_t v : plan.zeros)
            input[v] = -10 * input_limit;
        if (learned)
            std::memcpy(messages, learned + variables, message_bytes);
        else
            std::memset(messages, 0, message_bytes);
        spread(learned);

        const int most = job.max_iterations ? job.max_iterations : plan.options.iterations;
        int done = 0;
        bool ok = false;
        while (done < most && !ok) {
            iterate();
            ok = (++done == most || plan.options.early_stop) && satisfied();
        }
        job.ok[frame] = ok;
        job.iterations[frame] = done;

        collect();
        uint8_t* HWY_RESTRICT bits = job.bits + frame * plan.k;
        float* HWY_RESTRICT extrinsic = job.extrinsic + frame * plan.n;
        const T* HWY_RESTRICT belief = beliefs;
        const float limit = job.limit;
        for (const auto run : plan.information)
            for (int32_t i = 0; i < run.length; ++i)
                bits[run.bit + i] = belief[run.variable + i] > 0;
        for (const auto run : plan.sent)
            for (int32_t i = 0; i < run.length; ++i)
                extrinsic[run.bit + i] = saturate(belief[run.variable + i] / Rule::scale -
                                                      saturate(llr[run.bit + i], input_limit),
                                                  limit);
        if (learned) {
            for (size_t v = 0; v < variables; ++v)
                learned[v] = belief[v] - quantise(input[v] * Rule::scale);
            std::memcpy(learned + variables, messages, message_bytes);
        }
    }

private:
    static HWY_INLINE T quantise(float x)
    {
        if constexpr (std::is_same_v<T, float>)
            return x;
        else
            return T(int(std::min(std::max(x + (x < 0 ? -0.5f : 0.5f), -30000.0f), 30000.0f)));
    }

    static HWY_INLINE void copy(const T* from, size_t count, T* to)
    {
        for (size_t i = 0; i < count; i += N)
            StoreU(LoadU(D(), from + i), D(), to + i);
    }

    /// Lays the first beliefs out by column, each in the rotation in which it rests.
    void spread(const float* learned)
    {
        T* HWY_RESTRICT belief = beliefs;
        const float* HWY_RESTRICT in = input;
        const size_t count = variables;
        for (size_t v = 0; v < count; ++v)
            belief[v] = quantise(in[v] * Rule::scale);
        for (size_t v = 0; learned && v < count; ++v)
            belief[v] = quantise(belief[v] + learned[v]);
        std::fill_n(belief + count, 2 * N, T());
        for (size_t c = 0; c < plan.columns; ++c) {
            T* column = buffers + (place[c] = 4 * padded * c);
            const size_t rest = plan.rest[c];
            copy(belief + c * z + rest, z - rest, column);
            copy(belief + c * z, z, column + z - rest);
            copy(belief + c * z, rest, column + 2 * z - rest);
        }
    }

    void collect()
    {
        for (size_t c = 0; c < plan.columns; ++c)
            copy(buffers + place[c] + (plan.rest[c] ? z - plan.rest[c] : 0), z, beliefs + c * z);
    }

    /// A reply is positive, for a 1, where the other bits have odd parity.
    static HWY_INLINE V first_sign(size_t degree)
    {
        return degree % 2 ? Set(D(), T(-1)) : Zero(D());
    }

    HWY_NOINLINE void iterate()
    {
        const D d;
        constexpr size_t most = ldpc_code::schedule::max_degree;
        const size_t size = z, width = padded;
        const auto* edges = plan.edges.data();
        T *message = messages, *const base = buffers;
        uint32_t* const places = place;
        const T* from[most];
        T* to[most];
        V q[most];
        int32_t first = 0;
        for (const int32_t end : plan.row_ends) {
            const size_t degree = end - first;
            for (size_t i = 0; i < degree; ++i) {
                // Writing goes to the column's other buffer: later lanes still read this one.
                const auto edge = edges[first + i];
                uint32_t& at = places[edge.column];
                from[i] = base + at + edge.step;
                to[i] = base + (at = (8 * edge.column + 2) * width - at);
            }
            // Backwards, so that the second copy overwrites the unused lanes of the last vector.
            for (size_t lane = width; lane > 0; message += degree * N) {
                lane -= N;
                V sign = first_sign(degree);
                for (size_t i = 0; i < degree; ++i) {
                    q[i] = Rule::subtract(LoadU(d, from[i] + lane), Load(d, message + i * N));
                    sign = Xor(sign, q[i]);
                }
                Rule::replies(q, degree, [&](size_t i, V magnitude) HWY_ATTR {
                    const V reply = Rule::with_sign(magnitude, Xor(sign, q[i]));
                    const V belief = Rule::add(q[i], reply);
                    Store(reply, d, message + i * N);
                    Store(belief, d, to[i] + lane);
                    StoreU(belief, d, to[i] + lane + size);
                });
            }
            first = end;
        }
    }

    /// A belief of exactly 0 decides nothing, so silence does not pass as the all-zero word.
    bool satisfied() const
    {
        const D d;
        const RebindToSigned<D> di;
        int32_t first = 0;
        for (const int32_t end : plan.row_ends) {
            for (size_t lane = 0; lane < z; lane += N) {
                V sign = first_sign(end - first), least = Set(d, 1);
                for (int32_t i = first; i < end; ++i) {
                    const auto edge = plan.edges[i];
                    const V belief = LoadU(d, buffers + place[edge.column] + edge.settle + lane);
                    sign = Xor(sign, belief);
                    least = Min(least, Abs(belief));
                }
                const auto odd = RebindMask(d, Lt(BitCast(di, sign), Zero(di)));
                if (!AllFalse(d,
                              And(Or(odd, Eq(least, Zero(d))), FirstN(d, std::min(N, z - lane)))))
                    return false;
            }
            first = end;
        }
        return first > 0;
    }

    const ldpc_code::schedule& plan;
    const size_t z, padded, variables;
    T *messages, *buffers, *beliefs;
    float* input;
    uint32_t* place;
};

template <class Rule>
void decode_all(const ldpc_code::schedule& plan, const decoding& job)
{
    layered_decoder<Rule> decoder(plan);
    for (size_t frame = 0; frame < job.frames; ++frame)
        decoder.decode(job, frame);
}

void decode_frames(const ldpc_code::schedule& plan, const decoding& job)
{
    if (plan.options.min_sum)
        decode_all<min_sum<ScalableTag<int16_t>>>(plan, job);
    else
        decode_all<sum_product<ScalableTag<float>>>(plan, job);
}

} // namespace gr::turboeq::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::turboeq::kernels
{

HWY_EXPORT(decode_frames);

void decode_layered(const ldpc_code::schedule& plan, const decoding& job)
{
    const flush_denormals guard;
    if (plan.z > 1)
        HWY_DYNAMIC_DISPATCH(decode_frames)(plan, job);
    else
        N_SCALAR::decode_frames(plan, job);
}

} // namespace gr::turboeq::kernels
#endif
