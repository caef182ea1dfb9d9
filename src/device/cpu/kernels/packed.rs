//! Codes of four bits a component.
//!
//! Between two stored codes, a distance is the two sums of squares less twice the sum of products, and the products need
//! hardly any unpacking. A byte `b = 16 * high + low` meets two *weights* that are made from the other code's `H` and `L`:
//!
//! ```text
//! b * H + low * (16 * L + 15 - H) = 16 * (high * H + low * L) + 15 * low
//! ```
//!
//! What depends on one code alone is kept beside it, as its *term*. That is one more cache line to read, so a walk, which
//! waits for memory, takes differences instead. Both ways give the same sum.

use super::CODE_STEP;

/// A packed code keeps the multiples of this, as 32 high and 32 low half-bytes in each [`CODE_STEP`].
pub const PACKED_UNIT: u8 = 8;

/// What the sum of the weighted bytes is multiplied by, before the term and the other code's squares are added.
pub const PER_WEIGHT: i32 = -8;

/// Rounds a code to four bits a component.
pub fn pack(code: &[u8], packed: &mut [u8]) {
    let half = |level: u8| ((level + PACKED_UNIT / 2) / PACKED_UNIT).min(15);
    for (pair, packed) in code.as_chunks::<{ 2 * CODE_STEP }>().0.iter().zip(packed.as_chunks_mut::<CODE_STEP>().0) {
        *packed = std::array::from_fn(|at| half(pair[at]) << 4 | half(pair[CODE_STEP + at]));
    }
}

/// Widens a packed code to a byte a component.
#[inline]
pub fn unpack(packed: &[u8], code: &mut [u8]) {
    for (pair, packed) in code.as_chunks_mut::<{ 2 * CODE_STEP }>().0.iter_mut().zip(packed.as_chunks::<CODE_STEP>().0)
    {
        let (high, low) = pair.split_at_mut(CODE_STEP);
        high.copy_from_slice(&packed.map(|byte| (byte >> 4) * PACKED_UNIT));
        low.copy_from_slice(&packed.map(|byte| (byte & 15) * PACKED_UNIT));
    }
}

/// The sum of the squares of a code that is not packed.
pub fn squares(code: &[u8]) -> i32 {
    code.iter().map(|&level| i32::from(level).pow(2)).sum()
}

/// The term of a packed code.
pub fn term(packed: &[u8]) -> i32 {
    let of_byte = |&byte: &u8| {
        let (high, low) = (i16::from(byte >> 4), i16::from(byte & 15));
        i32::from(8 * (high * high + low * low) + 15 * low)
    };
    -PER_WEIGHT * packed.iter().map(of_byte).sum::<i32>()
}

/// Writes the weights of a packed code, laid out as by [`unpack`], and returns the [`squares`] of its unpacked form.
pub fn weigh(packed: &[u8], weights: &mut [u8]) -> i32 {
    unpack(packed, weights);
    let sum = squares(&weights[..2 * packed.len()]);
    let pairs = weights.as_chunks_mut::<{ 2 * CODE_STEP }>().0;
    for (pair, packed) in pairs.iter_mut().zip(packed.as_chunks::<CODE_STEP>().0) {
        let (high, low) = pair.split_at_mut(CODE_STEP);
        high.copy_from_slice(&packed.map(|byte| byte >> 4));
        low.copy_from_slice(&packed.map(|byte| (byte ^ 0xF0).rotate_left(4)));
    }
    sum
}
