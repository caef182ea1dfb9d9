//! Finding hosts for the slots that lack an in-edge.

use super::Engine;
use super::groups::Offer;
use crate::Result;
use crate::device::cpu::simd::holds;
use crate::device::cpu::store::Store;
use crate::device::cpu::system::threads;
use crate::device::{Groups, Host, Need, Neighbour, Slot, State};

/// Slots per task. Each costs a few cache misses.
const GRAIN: usize = 64;

impl Engine {
    pub fn hosts(&self, starved: &[Slot], rule: Host) -> Result<Groups> {
        let mut offers = self.recycler.take::<Offer>(starved.len())?;
        threads::for_each(self.threads, offers.chunks_mut(GRAIN).zip(starved.chunks(GRAIN)), |(offers, starved)| {
            starved.iter().for_each(|&slot| self.store.prefetch_list(slot));
            for (offer, &slot) in offers.iter_mut().zip(starved) {
                let owner = host(&self.store, slot, rule).unwrap_or(Slot::NONE);
                *offer = Offer { owner, edge: Neighbour { slot, distance: 0.0 } };
            }
        });
        self.group(offers.len(), 1, |row| Some(offers[row]).filter(|offer| offer.owner != Slot::NONE).into_iter())
    }
}

fn host(store: &Store, slot: Slot, rule: Host) -> Option<Slot> {
    let needs_senior = store.in_degree(slot).senior == 0;
    match rule {
        Host::Near { need, .. } if !(needs_senior || need == Need::All && store.in_degree(slot).is_starved()) => None,
        Host::Near { skip, .. } => {
            let own = store.neighbours(slot);
            let near = own.iter().chain(own.iter().flat_map(|&next| store.neighbours(next))).copied();
            let is_eligible = |&host: &Slot| {
                (if needs_senior { host.is_senior_to(slot) } else { host != slot })
                    && store.is(host, State::Live)
                    && (needs_senior || !holds(store.list(host), slot))
            };
            near.filter(is_eligible).nth(skip)
        }
        Host::NextSenior if needs_senior => slot.seniors(store.end()).find(|&host| store.is(host, State::Live)),
        Host::NextSenior => None,
        Host::First => {
            let first = *store.neighbours(slot).first()?;
            (store.is(first, State::Live) && !holds(store.list(first), slot)).then_some(first)
        }
    }
}
