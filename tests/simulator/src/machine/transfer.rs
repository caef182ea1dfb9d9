//! Moves bytes between registers and memory that has been checked. The host is little-endian, as a GPU is.

use crate::kernel::{Access, Operation};
use crate::lanes::{ALL, LANES, Registers, RowId, ZEROS, each};

pub type Offsets = [usize; LANES];

/// # Safety
/// `from` has `width` bytes, which is 1, 2, 4 or 8.
#[inline(always)]
unsafe fn get(from: *const u8, width: usize) -> u64 {
    // SAFETY: the caller's promise.
    unsafe {
        match width {
            4 => from.cast::<u32>().read_unaligned().into(),
            8 => from.cast::<u64>().read_unaligned(),
            2 => from.cast::<u16>().read_unaligned().into(),
            _ => from.read().into(),
        }
    }
}

/// # Safety
/// As for [`get`].
#[inline(always)]
unsafe fn put(to: *mut u8, width: usize, value: u64) {
    // SAFETY: the caller's promise.
    unsafe {
        match width {
            4 => to.cast::<u32>().write_unaligned(value as u32),
            8 => to.cast::<u64>().write_unaligned(value),
            2 => to.cast::<u16>().write_unaligned(value as u16),
            _ => to.write(value as u8),
        }
    }
}

#[inline(always)]
fn operand(registers: &Registers, row: RowId, width: usize, lane: usize) -> u64 {
    if width == 8 {
        registers.read::<u64>(row)(lane)
    } else {
        u64::from(registers.rows[row].0[lane] & u32::MAX >> (32 - 8 * width))
    }
}

/// Does a store, and returns the lanes whose values the memory held already.
///
/// # Safety
/// Each of `lanes` has the access's size at its offset from `memory`.
#[inline(always)]
pub unsafe fn store(access: &Access, registers: &Registers, memory: *mut u8, offsets: &Offsets, lanes: u32) -> u32 {
    let mut changed = 0;
    for (index, &(row, _)) in access.elements.iter().enumerate() {
        let (low, high) = (&registers.rows[row].0, &registers.rows[row + usize::from(access.width == 8)].0);
        let mut store = |width: usize| {
            for lane in each(lanes) {
                let value = (u64::from(high[lane]) << 32 | u64::from(low[lane])) & u64::MAX >> (64 - 8 * width);
                // SAFETY: the element is within the access.
                unsafe {
                    let to = memory.add(offsets[lane] + index * width);
                    changed |= u32::from(get(to, width) != value) << lane;
                    put(to, width, value);
                }
            }
        };
        match access.width {
            4 => store(4),
            8 => store(8),
            width => store(width),
        }
    }
    !changed
}

/// Does a load or an atomic, and nothing for a store. The lanes of an atomic take turns from a random one on.
///
/// # Safety
/// Each of `lanes` has the access's size at its offset from `memory`.
#[inline(always)]
pub unsafe fn read(
    access: &Access,
    registers: &mut Registers,
    memory: *mut u8,
    offsets: &Offsets,
    lanes: u32,
    random: &mut fastrand::Rng,
) {
    let width = access.width;
    match access.operation {
        Operation::Store => {}
        Operation::Load { .. }
            if width == 4 && matches!(access.elements[..], [(_, false), (_, false), (_, false), (_, false)]) =>
        {
            let mut rows = [ZEROS; 4];
            for lane in each(lanes) {
                // SAFETY: the access has 16 bytes.
                let words = unsafe { memory.add(offsets[lane]).cast::<[u32; 4]>().read_unaligned() };
                (0..4).for_each(|index| rows[index].0[lane] = words[index]);
            }
            (0..4).for_each(|index| registers.write(access.elements[index].0, &rows[index], lanes));
        }
        Operation::Load { .. } => {
            for (index, &element) in access.elements.iter().enumerate() {
                // SAFETY: the element is within the access, for each of `lanes`.
                let at = |lane: usize, width| unsafe { get(memory.add(offsets[lane] + index * width), width) };
                match width {
                    4 => deliver::<4>(access, registers, element, lanes, |lane| at(lane, 4)),
                    8 => deliver::<8>(access, registers, element, lanes, |lane| at(lane, 8)),
                    2 => deliver::<2>(access, registers, element, lanes, |lane| at(lane, 2)),
                    _ => deliver::<1>(access, registers, element, lanes, |lane| at(lane, 1)),
                }
            }
        }
        Operation::Atomic { update, operands } => {
            let (first, mut old) = (ALL << random.u32(..32), [0; LANES]);
            for lane in each(lanes & first).chain(each(lanes & !first)) {
                let [a, b] = operands.map(|row| operand(registers, row, width, lane));
                // SAFETY: `lane` is one of `lanes`.
                unsafe {
                    let at = memory.add(offsets[lane]);
                    old[lane] = get(at, width);
                    put(at, width, update(old[lane], a, b));
                }
            }
            deliver::<8>(access, registers, access.elements[0], lanes, |lane| old[lane]);
        }
    }
}

/// Writes values of `WIDTH` bytes to a register, extended to its size.
#[inline(always)]
fn deliver<const WIDTH: usize>(
    access: &Access,
    registers: &mut Registers,
    (row, is_wide): (RowId, bool),
    lanes: u32,
    value: impl Fn(usize) -> u64,
) {
    let sign = u64::from(access.is_signed) << (8 * WIDTH - 1);
    let (mut low, mut high) = (ZEROS, ZEROS);
    if WIDTH == 4 && !is_wide {
        let row = &mut registers.rows[row].0;
        if lanes == ALL {
            (0..LANES).for_each(|lane| row[lane] = value(lane) as u32);
        } else {
            each(lanes).for_each(|lane| row[lane] = value(lane) as u32);
        }
        return;
    }
    for lane in each(lanes) {
        let bits = (value(lane) ^ sign).wrapping_sub(sign);
        (low.0[lane], high.0[lane]) = (bits as u32, (bits >> 32) as u32);
    }
    registers.write(row, &low, lanes);
    if is_wide {
        registers.write(row + 1, &high, lanes);
    }
}
