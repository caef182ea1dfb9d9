//! The CPU's form of [`Groups`]: offered edges, sorted by owner and then by (distance, slot).

use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use super::Engine;
use super::plan::Plan;
use crate::Result;
use crate::device::cpu::system::buffers::Buffer;
use crate::device::{Groups, Neighbour, Slot};

/// Bits of the owner per pass of the radix sort, and the count of edges from which it beats a comparison sort.
const DIGIT: usize = 10;
const RADIX_FROM: usize = 256;

/// An edge that `owner` is offered.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Offer {
    pub owner: Slot,
    pub edge: Neighbour,
}

/// Offers in compressed sparse rows.
pub struct Grouped {
    /// Ascending.
    pub owners: Buffer<Slot>,
    /// Where each owner's offers start, and one more.
    starts: Buffer<usize>,
    offers: Buffer<Offer>,
}

impl Grouped {
    /// The nearest `most` offers of the group at `row`.
    #[inline]
    pub fn nearest(&self, row: usize, most: usize) -> impl Iterator<Item = Neighbour> {
        self.offers[self.starts[row]..self.starts[row + 1]].iter().take(most).map(|offer| offer.edge)
    }

    /// The nearest `most` offers to `owner`, who may have none.
    pub fn nearest_to(&self, owner: Slot, most: usize) -> impl Iterator<Item = Neighbour> {
        self.owners.binary_search(&owner).into_iter().flat_map(move |row| self.nearest(row, most))
    }
}

impl Engine {
    pub fn group_by_target(&self, plan: &Plan, columns: Range<usize>) -> Result<Groups> {
        let mut offers = self.recycler.take(plan.owners.len() * columns.len().min(plan.width))?;
        let (room, mut count): (&mut [Offer], _) = (&mut offers, 0);
        for (row, &source) in plan.owners.iter().enumerate() {
            for edge in plan.entries(row).skip(columns.start).take(columns.len()) {
                room[count] = Offer { owner: edge.slot, edge: Neighbour { slot: source, ..edge } };
                count += 1;
            }
        }
        offers.truncate(count);
        self.group(offers)
    }

    /// Sorts offers into groups, dropping repeats.
    pub(super) fn group(&self, offers: Buffer<Offer>) -> Result<Groups> {
        let mut offers = self.sort_by_owner(offers)?;
        let most = offers.len().min(self.store.end());
        let (mut owners, mut starts) = (self.recycler.take(most)?, self.recycler.take(most + 1)?);
        let (all, owner_room, start_room): (&mut [Offer], &mut [Slot], &mut [usize]) =
            (&mut offers, &mut owners, &mut starts);
        for group in all.chunk_by_mut(|a, b| a.owner == b.owner).filter(|group| group.len() > 1) {
            group.sort_unstable_by_key(|offer| offer.edge.key());
        }
        let (mut groups, mut kept, mut last) = (0, 0, (Slot::NONE, Slot::NONE));
        for at in 0..all.len() {
            let offer = all[at];
            if offer.owner != last.0 {
                (owner_room[groups], start_room[groups]) = (offer.owner, kept);
                groups += 1;
            }
            all[kept] = offer;
            kept += usize::from((offer.owner, offer.edge.slot) != last);
            last = (offer.owner, offer.edge.slot);
        }
        start_room[groups] = kept;
        owners.truncate(groups);
        Ok(Groups::new(groups, Grouped { owners, starts, offers }))
    }

    fn sort_by_owner(&self, mut offers: Buffer<Offer>) -> Result<Buffer<Offer>> {
        if offers.len() < RADIX_FROM {
            offers.sort_unstable_by_key(|offer| offer.owner);
            return Ok(offers);
        }
        let mut other = self.recycler.take(offers.len())?;
        for shift in (0..=self.store.end().ilog2() as usize).step_by(DIGIT) {
            let (from, to): (&[Offer], &mut [Offer]) = (&offers, &mut other);
            let digit = |offer: &Offer| (offer.owner.index() >> shift) % (1 << DIGIT);
            let mut places = [0_usize; 1 << DIGIT];
            from.iter().for_each(|offer| places[digit(offer)] += 1);
            places.iter_mut().fold(0, |start, place| start + std::mem::replace(place, start));
            for offer in from {
                to[places[digit(offer)]] = *offer;
                places[digit(offer)] += 1;
            }
            std::mem::swap(&mut offers, &mut other);
        }
        Ok(offers)
    }
}
