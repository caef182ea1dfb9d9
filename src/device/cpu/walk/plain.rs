//! Algorithm 1 as the paper has it, and the fast form against it.

use std::collections::HashSet;

use super::{LANES, Lane, Width, walk_all};
use crate::Metric;
use crate::device::cpu::score::{Basis, Origin, Probes};
use crate::device::cpu::store::Store;
use crate::device::{Neighbour, Slot};

/// Returns the final beam, and the slots that were expanded.
fn beam_search(
    entries: &[Slot],
    neighbours: impl Fn(Slot) -> Vec<Slot>,
    distance: impl Fn(Slot) -> f32,
    width: usize,
) -> (Vec<Neighbour>, Vec<Neighbour>) {
    let (mut beam, mut expanded, mut scored) = (Vec::new(), Vec::new(), HashSet::new());
    let mut next = entries.to_vec();
    loop {
        let unseen = next.into_iter().filter(|&slot| scored.insert(slot));
        beam.extend(unseen.map(|slot| Neighbour { slot, distance: distance(slot) }));
        beam.sort_by_key(Neighbour::key);
        beam.truncate(width);
        let Some(&nearest) = beam.iter().find(|member| !expanded.contains(*member)) else { return (beam, expanded) };
        expanded.push(nearest);
        next = neighbours(nearest.slot);
    }
}

#[test]
fn walks_in_lanes_and_alone_end_as_the_plain_walk_does() {
    for (metric, degree) in [(Metric::L2, 32), (Metric::InnerProduct, 7), (Metric::Cosine, 40)] {
        for store in Store::random(metric, degree) {
            for (basis, width, count) in
                [(Basis::Codes, 1, 4), (Basis::Codes, 20, 7), (Basis::Rows, 20, 2), (Basis::Codes, 90, 3)]
            {
                let (mut lanes, mut probes) = (<[Lane; LANES]>::default(), Probes::default());
                let (size, mut ended) = (Width { expanded: width, kept: width, trail: width + 1 }, 0);
                probes.reserve(&store).unwrap();
                lanes.iter_mut().for_each(|lane| lane.reserve(&store, size).unwrap());
                let origin = |row: usize| Origin::Row(Slot::at(row));
                walk_all(&store, &mut lanes, (basis, size), (count, &origin), &mut |lane| {
                    let probe = probes.aim(&store, basis, origin(lane.row));
                    let (neighbours, distance) =
                        (|slot| store.neighbours(slot).to_vec(), |slot| probe.distance(&store, slot));
                    let (beam, mut expanded) = beam_search(&store.entries.read(), neighbours, distance, width);
                    assert_eq!(lane.walker.beam.members().collect::<Vec<_>>(), beam);
                    for trail in [&mut lane.walker.trail, &mut expanded] {
                        trail.sort_by_key(Neighbour::key);
                        trail.truncate(size.trail);
                    }
                    assert_eq!(lane.walker.trail, expanded);
                    ended += 1;
                });
                assert_eq!(ended, count);
            }
        }
    }
}
