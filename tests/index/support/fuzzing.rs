//! Seeded cases for the parsers.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::{Duration, Instant};

use fastrand::Rng;

use super::setting;

/// Counts and floats at the edges of what is allowed.
pub const ODD_WORDS: [u32; 14] = [
    0,
    1,
    2,
    255,
    4096,
    32_768,
    0x0080_0000,
    0x3089_705F,
    0x5C00_0000,
    0x7F7F_FFFF,
    0x7F80_0000,
    0x7FFF_FFFF,
    0x8000_0000,
    0xFFFF_FFFF,
];

/// Runs `least` cases, and more for `GRAND_FUZZ_SECONDS`. A case returns whether its input was accepted.
pub fn fuzz(least: u64, case: impl Fn(&mut Rng) -> bool) {
    let (first, end) = (setting("GRAND_FUZZ_SEED", 0), Duration::from_secs(setting("GRAND_FUZZ_SECONDS", 0)));
    let (start, mut cases, mut accepted) = (Instant::now(), 0, 0);
    while cases < least || start.elapsed() < end {
        let seed = first + cases;
        let outcome = catch_unwind(AssertUnwindSafe(|| case(&mut Rng::with_seed(seed))));
        accepted += u64::from(outcome.unwrap_or_else(|_| panic!("GRAND_FUZZ_SEED={seed} repeats this")));
        cases += 1;
    }
    println!("{cases} cases, of which {accepted} were accepted");
    assert!(accepted > cases / 20 && accepted < cases * 3 / 4, "the cases should fall on both sides");
}
