// Include first in every file that uses Highway, so that all are built for the same sets.
#pragma once

#include <hwy/base.h>

// Left out: sets that add nothing for these kernels, and those whose vectors have no fixed size.
#define HWY_COMPILE_ALL_ATTAINABLE
#define HWY_BROKEN_EMU128 1
#define HWY_DISABLED_TARGETS (~(HWY_AVX3 | HWY_AVX2 | HWY_SSE4 | HWY_NEON | HWY_SCALAR))

#include <hwy/aligned_allocator.h>
#include <hwy/targets.h>

#if HWY_ARCH_X86
#include <xmmintrin.h>
#endif

#define TURBOEQ_UNROLL _Pragma("GCC unroll 8")
/// Goes after the parameters of a lambda that handles vectors.
#define TURBOEQ_LAMBDA HWY_ATTR __attribute__((always_inline))

namespace gr::turboeq::kernels
{

/// Flushes denormal numbers to zero in its scope: they cost over a hundred cycles each.
class flush_denormals
{
public:
    flush_denormals() : saved_(read()) { write(saved_ | flags); }
    ~flush_denormals() { write(saved_); }
    flush_denormals(const flush_denormals&) = delete;

private:
#if HWY_ARCH_X86
    static constexpr uint64_t flags = 0x8040;
    static uint64_t read() { return _mm_getcsr(); }
    static void write(uint64_t word) { _mm_setcsr(unsigned(word)); }
#elif HWY_ARCH_ARM_A64
    static constexpr uint64_t flags = 1 << 24;
    static uint64_t read()
    {
        uint64_t word;
        asm volatile("mrs %0, fpcr" : "=r"(word));
        return word;
    }
    static void write(uint64_t word) { asm volatile("msr fpcr, %0" : : "r"(word) : "memory"); }
#else
    static constexpr uint64_t flags = 0;
    static uint64_t read() { return 0; }
    static void write(uint64_t) {}
#endif
    uint64_t saved_;
};

/// Aligned scratch memory that only grows, so a steady stream of frames allocates nothing.
class scratch
{
public:
    /// The contents survive as long as the size asked for does not grow.
    template <class T>
    T* get(size_t count)
    {
        if (count * sizeof(T) > bytes_) {
            bytes_ = 0;
            memory_.reset();
            memory_ = hwy::AllocateAligned<uint8_t>(count * sizeof(T));
            if (!memory_)
                throw std::bad_alloc();
            bytes_ = count * sizeof(T);
        }
        return reinterpret_cast<T*>(memory_.get());
    }

private:
    hwy::AlignedFreeUniquePtr<uint8_t[]> memory_;
    size_t bytes_ = 0;
};

/// VOLK counts in 32 bits, so longer arrays go to it in pieces.
constexpr size_t volk_most_items = size_t(1) << 30;

constexpr size_t round_up(size_t value, size_t multiple)
{
    return (value + multiple - 1) / multiple * multiple;
}

} // namespace gr::turboeq::kernels
