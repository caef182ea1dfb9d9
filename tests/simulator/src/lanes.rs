//! A warp's registers, and the loops that apply one scalar function to all 32 lanes.
//!
//! A register is a row of 32 words; a 64-bit register is two rows, low then high. Literals and special registers are
//! rows too, so that an instruction never asks what kind its operands are. A predicate is one bit per lane.

pub const LANES: usize = 32;
pub const ALL: u32 = u32::MAX;

/// An index into [`Registers::rows`].
pub type RowId = usize;

#[derive(Clone, Copy)]
#[repr(align(64))]
pub struct Row(pub [u32; LANES]);

pub const ZEROS: Row = Row([0; LANES]);

/// Each byte's bits, as words. With masks computed in place the compiler emits masked stores, which are slow on AMD.
static SPREAD: [[u32; 8]; 256] = {
    let (mut table, mut index) = ([[0; 8]; 256], 0);
    while index < 256 * 8 {
        table[index / 8][index % 8] = ((index / 8) as u32 >> (index % 8) & 1).wrapping_neg();
        index += 1;
    }
    table
};

impl Row {
    /// Takes `other`'s values in the given lanes.
    #[inline(always)]
    pub fn blend(&mut self, other: &Row, lanes: u32) {
        let bytes = lanes.to_le_bytes();
        for lane in 0..LANES {
            let take = SPREAD[usize::from(bytes[lane / 8])][lane % 8];
            self.0[lane] = self.0[lane] & !take | other.0[lane] & take;
        }
    }
}

/// A predicate register, possibly negated.
#[derive(Clone, Copy, PartialEq)]
pub struct Predicate {
    pub index: u32,
    pub flip: u32,
}

impl Predicate {
    /// Never written.
    pub const FALSE: Predicate = Predicate { index: 0, flip: 0 };
    pub const TRUE: Predicate = Predicate { index: 0, flip: ALL };
    /// Never read.
    pub const SINK: Predicate = Predicate { index: 1, flip: 0 };
    pub const RESERVED: u32 = 2;
}

pub struct Registers {
    pub rows: Vec<Row>,
    pub predicates: Vec<u32>,
}

/// The lanes of a mask, lowest first.
#[inline(always)]
pub fn each(mut mask: u32) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lane = (mask != 0).then(|| mask.trailing_zeros() as usize % LANES);
        mask &= mask.wrapping_sub(1);
        lane
    })
}

/// The mask of the lanes that pass `test`.
#[inline(always)]
pub fn mask_of(test: impl Fn(usize) -> bool) -> u32 {
    let mut passed = ZEROS;
    for lane in 0..LANES {
        passed.0[lane] = u32::from(test(lane)).wrapping_neg();
    }
    sign_bits(passed)
}

#[cfg(target_arch = "x86_64")]
#[inline(always)]
fn sign_bits(row: Row) -> u32 {
    use std::arch::x86_64::{__m256, _mm256_movemask_ps};
    // SAFETY: any bits make a vector, and no lanes run until `cuInit` has checked the processor.
    unsafe {
        let [a, b, c, d] = std::mem::transmute::<Row, [__m256; 4]>(row);
        (_mm256_movemask_ps(a) | _mm256_movemask_ps(b) << 8 | _mm256_movemask_ps(c) << 16 | _mm256_movemask_ps(d) << 24)
            as u32
    }
}

#[cfg(not(target_arch = "x86_64"))]
#[inline(always)]
fn sign_bits(row: Row) -> u32 {
    (0..LANES).fold(0, |mask, lane| mask | row.0[lane] >> 31 << lane)
}

impl Registers {
    #[inline(always)]
    pub fn test(&self, predicate: Predicate) -> u32 {
        self.predicates[predicate.index as usize] ^ predicate.flip
    }

    #[inline(always)]
    pub fn set(&mut self, predicate: Predicate, bits: u32, active: u32) {
        let stored = &mut self.predicates[predicate.index as usize];
        *stored = *stored & !active | bits & active;
    }

    /// Returns the reader of one lane of a register.
    #[inline(always)]
    pub fn read<T: Value>(&self, row: RowId) -> impl Fn(usize) -> T {
        let low = if T::ROWS > 0 { &self.rows[row] } else { &ZEROS };
        let high = if T::ROWS > 1 { &self.rows[row + 1] } else { &ZEROS };
        #[inline(always)]
        move |lane| T::from_raw(u64::from(low.0[lane]) | u64::from(high.0[lane]) << 32)
    }

    #[inline(always)]
    pub fn write(&mut self, row: RowId, values: &Row, active: u32) {
        let stored = &mut self.rows[row];
        if active == ALL {
            *stored = *values;
        } else {
            stored.blend(values, active);
        }
    }
}

/// A type that a register can hold. A narrow value ignores the bits above it.
pub trait Value: Copy + 'static {
    const ROWS: usize;
    fn from_raw(bits: u64) -> Self;
    fn raw(self) -> u64;
}

/// A 64-bit value as its low and high words. Work that can be done on those fills twice the lanes of a vector.
pub type Halves = [u32; 2];

macro_rules! values {
    ($($ty:ty: $from:expr, $raw:expr;)*) => {$(
        impl Value for $ty {
            const ROWS: usize = size_of::<$ty>().div_ceil(4);
            #[inline(always)]
            fn from_raw(bits: u64) -> Self {
                $from(bits)
            }
            #[inline(always)]
            fn raw(self) -> u64 {
                $raw(self)
            }
        }
    )*};
}

values! {
    (): |_| (), |()| 0;
    u16: |bits| bits as u16, u64::from;
    i16: |bits| bits as i16, |value| value as u64;
    u32: |bits| bits as u32, u64::from;
    i32: |bits| bits as i32, |value| value as u64;
    u64: |bits| bits, |value| value;
    i64: |bits| bits as i64, |value| value as u64;
    Halves: |bits| [bits as u32, (bits >> 32) as u32], |[low, high]: Halves| u64::from(low) | u64::from(high) << 32;
    f32: |bits| f32::from_bits(bits as u32), |value: f32| u64::from(value.to_bits());
    f64: f64::from_bits, f64::to_bits;
}

/// An instruction that touches registers alone. It is given the active lanes.
pub type Compute = Box<dyn Fn(&mut Registers, u32) + Send + Sync>;

/// Whether this processor has the instructions that [`vectorised`] code uses. `cuInit` fails without them.
pub fn processor_is_supported() -> bool {
    #[cfg(target_arch = "x86_64")]
    return is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma") && is_x86_feature_detected!("bmi2");
    #[cfg(not(target_arch = "x86_64"))]
    true
}

/// Compiles a function, and the closures in it, for wide vectors.
macro_rules! vectorised {
    ($($function:item)*) => {$(
        #[cfg_attr(target_arch = "x86_64", target_feature(enable = "avx2,fma,bmi1,bmi2,popcnt"))]
        $function
    )*};
}
pub(crate) use vectorised;

/// Boxes `body`, which must be `#[inline(always)]` to be compiled for wide vectors.
pub fn compute(body: impl Fn(&mut Registers, u32) + Send + Sync + 'static) -> Compute {
    vectorised! {
        #[allow(clippy::redundant_closure, reason = "the new closure inherits the target features")]
        unsafe fn boxed(body: impl Fn(&mut Registers, u32) + Send + Sync + 'static) -> Compute {
            Box::new(move |registers, active| body(registers, active))
        }
    }
    // SAFETY: nothing is decoded until `cuInit` has checked the processor.
    unsafe { boxed(body) }
}

/// Applies `f` to the sources `rows[1..]` and writes `rows[0]`. Inactive lanes are computed too, so `f` must not panic.
pub fn map4<A: Value, B: Value, C: Value, D: Value, R: Value>(
    rows: [RowId; 5],
    f: impl Fn(A, B, C, D) -> R + Send + Sync + 'static,
) -> Compute {
    compute(
        #[inline(always)]
        move |registers, active| {
            let (mut low, mut high) = (ZEROS, ZEROS);
            {
                let (a, b) = (registers.read(rows[1]), registers.read(rows[2]));
                let (c, d) = (registers.read(rows[3]), registers.read(rows[4]));
                for lane in 0..LANES {
                    let bits = f(a(lane), b(lane), c(lane), d(lane)).raw();
                    (low.0[lane], high.0[lane]) = (bits as u32, (bits >> 32) as u32);
                }
            }
            registers.write(rows[0], &low, active);
            if R::ROWS > 1 {
                registers.write(rows[0] + 1, &high, active);
            }
        },
    )
}

pub fn map3<A: Value, B: Value, C: Value, R: Value>(
    [to, a, b, c]: [RowId; 4],
    f: impl Fn(A, B, C) -> R + Send + Sync + 'static,
) -> Compute {
    map4([to, a, b, c, 0], move |a, b, c, ()| f(a, b, c))
}

pub fn map2<A: Value, B: Value, R: Value>(
    [to, a, b]: [RowId; 3],
    f: impl Fn(A, B) -> R + Send + Sync + 'static,
) -> Compute {
    map4([to, a, b, 0, 0], move |a, b, (), ()| f(a, b))
}

pub fn map1<A: Value, R: Value>([to, a]: [RowId; 2], f: impl Fn(A) -> R + Send + Sync + 'static) -> Compute {
    map4([to, a, 0, 0, 0], move |a, (), (), ()| f(a))
}

/// Runs the steps of an instruction in turn.
pub fn sequence(steps: Vec<Compute>) -> Compute {
    Box::new(move |registers, active| steps.iter().for_each(|step| step(registers, active)))
}
