//! A short insert, delete and search that a GPU must do exactly as the CPU does before `auto` trusts it.

use half::{bf16, f16};

use super::cpu::Cpu;
use super::{Admit, Among, Device, Hits, Layout, Prune, Queries, Refill, Rows, Search, Slot, State, Walk, mix};
use crate::{ElementType, Error, ErrorKind, Id, Metric, Result};

const COUNT: usize = 96;
const DIM: usize = 37;
const DEGREE: usize = 6;

/// Runs the test on a device from `open`. Its vectors are small integers, so rounding cannot excuse a difference.
pub fn run<D: Device>(element: ElementType, open: impl FnOnce(Layout) -> Result<D>) -> Result<()> {
    let layout = Layout { dim: DIM, element, metric: Metric::L2, degree: DEGREE };
    let fail = |how: String| Error::new(ErrorKind::DeviceUnavailable, format!("the GPU failed its self-test: {how}"));
    let seen = open(layout).and_then(|mut device| exercise(&mut device)).map_err(|error| fail(error.to_string()))?;
    if seen == exercise(&mut Cpu::new(layout, 1))? { Ok(()) } else { Err(fail("it disagrees with the CPU".into())) }
}

/// Returns the final lists, and the answers of a walk and of a scan.
fn exercise(device: &mut dyn Device) -> Result<(Vec<Slot>, [Hits; 2])> {
    let layout = device.layout();
    // With 127 in each row, a GPU's search codes are exact too.
    let value = |i: usize| if i.is_multiple_of(DIM) { 127 } else { mix(0, i as u32) as u8 % 32 };
    let bytes: Vec<u8> = (0..COUNT * DIM).flat_map(|i| encode(layout.element, value(i))).collect();
    let (slots, ids): (Vec<Slot>, Vec<Id>) = (0..COUNT).map(|i| (Slot::at(i), i as Id)).unzip();
    let with_state = |slots: &[Slot], state| slots.iter().map(|&slot| (slot, state)).collect::<Vec<_>>();
    device.grow(COUNT)?;
    device.store(&slots, &ids, Rows::Host(&bytes))?;
    device.set_entries(&slots[..1])?;

    let rule = Prune { keep: DEGREE, strict_first: true, alpha: 1.2, fill: false };
    for wave in slots.chunks(COUNT / 2) {
        let forward = device.prune(&device.walk(wave, &Walk { beam: 8, keep: 12, mates: DEGREE })?, &rule)?;
        device.apply(&forward, 0..forward.len())?;
        let merged = device.merge(&device.group_by_target(&forward, 0..DEGREE)?, DEGREE, &rule)?;
        device.apply(&merged, 0..merged.len())?;
        device.set_states(&with_state(wave, State::Live))?;
    }

    let hidden = &slots[COUNT - 8..];
    device.set_states(&with_state(hidden, State::Hidden))?;
    let in_edges = device.in_edges(hidden, 0..COUNT)?;
    let (patch, _) = device.refill(&in_edges, 0..in_edges.len(), &Refill { floor: DEGREE, choices: 2 })?;
    device.apply(&patch, 0..patch.len())?;

    let mut lists = vec![Slot::NONE; COUNT * DEGREE];
    device.read_adjacency(0..COUNT, &mut lists)?;
    let queries = Queries { rows: Rows::Host(&bytes), picks: &[1, COUNT / 2, COUNT - 1] };
    let walked = device.search(queries, &Search { k: 4, beam: 8, admit: Admit::All })?;
    Ok((lists, [walked, device.scan(queries, 4, Among::Live)?]))
}

fn encode(element: ElementType, value: u8) -> Vec<u8> {
    match element {
        ElementType::F32 => f32::from(value).to_ne_bytes().into(),
        ElementType::F16 => f16::from(value).to_ne_bytes().into(),
        ElementType::Bf16 => bf16::from(value).to_ne_bytes().into(),
        ElementType::I8 | ElementType::U8 => vec![value],
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_device_that_computes_other_distances_fails() {
        run(ElementType::U8, |layout| Ok(Cpu::new(layout, 1))).unwrap();
        let wrong = run(ElementType::U8, |layout| Ok(Cpu::new(Layout { metric: Metric::Cosine, ..layout }, 1)));
        assert!(wrong.unwrap_err().to_string().contains("disagrees with the CPU"));
    }
}
