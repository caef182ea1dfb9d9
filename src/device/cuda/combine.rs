//! Joining the single queries of many threads into shared launches.
//!
//! A query that finds the GPU free goes at once. Those that come while others of their kind are running wait, and the
//! first to wake takes them all. Nobody waits for company, and a query never waits behind one of another beam.

use std::collections::HashMap;

use parking_lot::{Condvar, Mutex, MutexGuard};

use crate::device::Hits;
use crate::{Error, ErrorKind, Result};

/// While one batch of a kind is on the GPU, the host can prepare another.
const MOST_RUNNING: usize = 2;

/// A query's k and beam.
pub type Kind = (usize, usize);

#[derive(Default)]
struct State {
    tickets: u64,
    waiting: Vec<(u64, Kind, Vec<u8>)>,
    running: Vec<Kind>,
    answers: HashMap<u64, Result<Hits>>,
}

#[derive(Default)]
pub struct Combiner {
    state: Mutex<State>,
    changed: Condvar,
}

/// Queries that one thread has taken. Its drop hands out their answers, even if that thread panics.
struct Batch<'a> {
    combiner: &'a Combiner,
    kind: Kind,
    tickets: Vec<u64>,
    hits: Result<Hits>,
}

impl Combiner {
    /// Answers one query. `search` answers some count of rows, which lie back to back.
    pub fn search(&self, kind: Kind, row: &[u8], search: impl Fn(&[u8], usize) -> Result<Hits>) -> Result<Hits> {
        let mut own = Vec::new();
        own.try_reserve_exact(row.len())?;
        own.extend_from_slice(row);
        let mut state = self.state.lock();
        state.tickets += 1;
        let ticket = state.tickets;
        state.waiting.push((ticket, kind, own));
        loop {
            if let Some(answer) = state.answers.remove(&ticket) {
                return answer;
            }
            let is_free = state.running.iter().filter(|&&running| running == kind).count() < MOST_RUNNING;
            if !is_free || state.waiting.iter().all(|waiting| waiting.0 != ticket) {
                self.changed.wait(&mut state);
                continue;
            }
            let (tickets, rows): (Vec<_>, Vec<_>) =
                state.waiting.extract_if(.., |waiting| waiting.1 == kind).map(|(ticket, _, row)| (ticket, row)).unzip();
            state.running.push(kind);
            MutexGuard::unlocked(&mut state, || {
                let hits = Err(Error::new(ErrorKind::Internal, "the thread that ran this query with its own panicked"));
                let mut batch = Batch { combiner: self, kind, tickets, hits };
                batch.hits = joined(&rows).and_then(|joined| search(&joined, rows.len()));
            });
        }
    }
}

fn joined(rows: &[Vec<u8>]) -> Result<Vec<u8>> {
    let mut joined = Vec::new();
    joined.try_reserve_exact(rows.iter().map(Vec::len).sum())?;
    rows.iter().for_each(|row| joined.extend_from_slice(row));
    Ok(joined)
}

impl Drop for Batch<'_> {
    fn drop(&mut self) {
        let (k, mut state) = (self.kind.0, self.combiner.state.lock());
        for (at, &ticket) in self.tickets.iter().enumerate() {
            let answer =
                self.hits.as_ref().map_err(|error| Error::new(error.kind(), error.to_string())).map(|hits| Hits {
                    ids: hits.ids[at * k..][..k].to_vec(),
                    distances: hits.distances[at * k..][..k].to_vec(),
                    admitted: vec![hits.admitted[at]],
                });
            state.answers.insert(ticket, answer);
        }
        if let Some(at) = state.running.iter().position(|&running| running == self.kind) {
            state.running.swap_remove(at);
        }
        self.combiner.changed.notify_all();
    }
}
