// The element type, which is the only thing that kernels are specialised on. The build defines ELEMENT.
#pragma once

#include "pool.cuh"

// Under CODE, the pool's rows are search codes, and the real ones lie on the host.
enum Element { F32, F16, BF16, I8, U8, CODE };

constexpr bool IS_BYTE = ELEMENT == I8 || ELEMENT == U8;
constexpr u32 PER_WORD = ELEMENT == F32 ? 1 : IS_BYTE ? 4 : 2;
constexpr u32 PER_CHUNK = 4 * PER_WORD;

DEVICE u32 word_of(const Chunk& chunk, u32 i) {
    return i == 0 ? chunk.x : i == 1 ? chunk.y : i == 2 ? chunk.z : chunk.w;
}

// Component `i` of a chunk. Halves are loaded in pairs but widened before any arithmetic: a squared difference
// overflows half precision from 256 on, and scores must be those of the stored vectors.
DEVICE float component(const Chunk& chunk, u32 i) {
    u32 word = word_of(chunk, i / PER_WORD), part = i % PER_WORD;
    if constexpr (ELEMENT == F32) return __uint_as_float(word);
    if constexpr (ELEMENT == BF16) return __uint_as_float(part ? word & 0xFFFF0000u : word << 16);
    if constexpr (ELEMENT == I8) return int(word << (24 - 8 * part)) >> 24;
    if constexpr (ELEMENT == U8) return word >> 8 * part & 0xFF;
    float wide;
    asm("cvt.f32.f16 %0, %1;" : "=f"(wide) : "h"((unsigned short)(word >> 16 * part)));
    return wide;
}

// `sum` plus the dot product of four pairs of bytes. NVRTC declares `__dp4a` but leaves it unresolved.
DEVICE u32 dp4a(u32 a, u32 b, u32 sum) {
    if constexpr (ELEMENT == I8) asm("dp4a.s32.s32 %0, %1, %2, %0;" : "+r"(sum) : "r"(a), "r"(b));
    else asm("dp4a.u32.u32 %0, %1, %2, %0;" : "+r"(sum) : "r"(a), "r"(b));
    return sum;
}
