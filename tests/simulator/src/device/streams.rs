//! Streams. Work is queued, and runs only when the host waits for it or for something that depends on it.
//!
//! Every piece of work carries a vector clock of all that must precede it. The clock picks what to run, in a random
//! order among streams, and tells the race detector which earlier work was concurrent.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use super::{Device, Outcome, Status, Work};
use crate::memory::Past;

pub const LEGACY_STREAM: u64 = 0;

/// How much work may be queued, or remembered as not yet awaited, before the oldest is dealt with.
const BACKLOG: usize = 1024;

/// For each stream, the number of the latest work on it that is covered.
#[derive(Clone, Default)]
pub struct Clock(BTreeMap<u64, u64>);

impl Clock {
    fn join(&mut self, other: &Clock) {
        for (&stream, &number) in &other.0 {
            self.0.entry(stream).and_modify(|own| *own = number.max(*own)).or_insert(number);
        }
    }

    fn covers(&self, (stream, number): Ticket) -> bool {
        self.0.get(&stream).is_some_and(|&covered| number <= covered)
    }
}

/// A piece of work's stream and number.
type Ticket = (u64, u64);

struct Queued {
    ticket: Ticket,
    after: Clock,
    work: Work,
}

struct Stream {
    /// What the next work on it must follow.
    clock: Clock,
    /// Takes turns with the legacy default stream.
    is_blocking: bool,
}

#[derive(Default)]
pub struct Streams {
    streams: BTreeMap<u64, Stream>,
    /// No queue is empty. A destroyed stream's work stays.
    queues: BTreeMap<u64, VecDeque<Queued>>,
    /// Work that has run, and that some queued or future work may not follow.
    history: VecDeque<(Ticket, Past)>,
    /// What the host has waited for.
    awaited: Clock,
    issued: u64,
    /// A launch that is taken to be still running, however long the host waits.
    stalled: Option<Ticket>,
    all_are_stalled: bool,
}

impl Streams {
    /// Does nothing if the stream exists.
    pub fn create(&mut self, handle: u64, is_blocking: bool) {
        self.streams.entry(handle).or_insert(Stream { clock: Clock::default(), is_blocking });
    }

    pub fn destroy(&mut self, handle: u64) -> Outcome {
        self.streams.remove(&handle).map(drop).ok_or(Status::INVALID_HANDLE.into())
    }

    /// All that work given to the stream now would follow.
    pub fn clock(&self, handle: u64) -> Outcome<Clock> {
        let stream = self.streams.get(&handle).ok_or(Status::INVALID_HANDLE)?;
        let mut clock = self.awaited.clone();
        for (&other_handle, other) in &self.streams {
            let takes_turns =
                stream.is_blocking && other.is_blocking && [handle, other_handle].contains(&LEGACY_STREAM);
            if other_handle == handle || takes_turns {
                clock.join(&other.clock);
            }
        }
        Ok(clock)
    }

    pub fn wait(&mut self, handle: u64, event: &Clock) -> Outcome {
        self.streams.get_mut(&handle).ok_or(Status::INVALID_HANDLE)?.clock.join(event);
        Ok(())
    }

    /// Covers all the work that has been given.
    pub fn everything(&self) -> Clock {
        let queued = self.queues.values().flatten().map(|queued| queued.ticket);
        Clock(self.history.iter().map(|(ticket, _)| *ticket).chain(queued).collect())
    }

    /// Stalls the latest work, which was given to `stream`.
    pub fn stall(&mut self, stream: u64) {
        self.stalled = Some((stream, self.issued));
    }

    pub fn stall_all(&mut self) {
        self.all_are_stalled = true;
    }

    pub fn resume(&mut self) {
        (self.stalled, self.all_are_stalled) = (None, false);
    }

    pub fn is_stalled(&self, clock: &Clock) -> bool {
        self.all_are_stalled || self.stalled.is_some_and(|ticket| clock.covers(ticket))
    }

    pub fn is_done(&self, clock: &Clock) -> bool {
        !self.heads().any(|head| clock.covers(head.ticket))
    }

    pub fn queued(&self) -> impl Iterator<Item = &Work> {
        self.queues.values().flatten().map(|queued| &queued.work)
    }

    fn heads(&self) -> impl Iterator<Item = &Queued> {
        self.queues.values().filter_map(VecDeque::front)
    }

    /// Takes a random piece of work that `goal` covers and that waits for no other.
    fn take_runnable(&mut self, goal: &Clock, random: &mut fastrand::Rng) -> Option<Queued> {
        let is_free = |head: &&Queued| !self.heads().any(|other| head.after.covers(other.ticket));
        let runnable = self.heads().filter(|head| goal.covers(head.ticket)).filter(is_free);
        let stream = random.choice(runnable.map(|head| head.ticket.0).collect::<Vec<_>>())?;
        let queued = self.queues.get_mut(&stream)?.pop_front();
        self.queues.retain(|_, queue| !queue.is_empty());
        queued
    }

    /// Forgets work that nothing can race with any more, and streams that have no work to their name.
    fn prune(&mut self) {
        let mut history = std::mem::take(&mut self.history);
        history.retain(|&(ticket, _)| {
            !(self.awaited.covers(ticket) && self.heads().all(|head| head.after.covers(ticket)))
        });
        history.drain(..history.len().saturating_sub(BACKLOG));
        self.history = history;
        let busy: BTreeSet<u64> = self.everything().0.into_keys().collect();
        for clock in self.streams.values_mut().map(|stream| &mut stream.clock).chain([&mut self.awaited]) {
            clock.0.retain(|stream, _| busy.contains(stream));
        }
    }
}

impl Device {
    pub fn enqueue(&mut self, stream: u64, work: Work) -> Outcome {
        let streams = &mut self.streams;
        let after = streams.clock(stream)?;
        streams.issued += 1;
        let ticket = (stream, streams.issued);
        streams.wait(stream, &after)?;
        streams.wait(stream, &Clock([ticket].into()))?;
        let queue = streams.queues.entry(stream).or_default();
        queue.push_back(Queued { ticket, after, work });
        if queue.len() > BACKLOG {
            self.drain();
        }
        self.healthy()
    }

    fn run(&mut self, goal: &Clock) {
        while let Some(Queued { ticket, after, work }) = self.streams.take_runnable(goal, &mut self.settings.random) {
            let concurrent = self.streams.history.iter().filter(|(earlier, _)| !after.covers(*earlier));
            self.order.start_operation(concurrent.map(|(_, past)| past.clone()).collect());
            let (name, kernel) = (work.name(), work.kernel());
            if let Err(failure) = self.perform(work) {
                self.sticky = Some(self.record(failure));
            }
            let span = self.order.operation..self.order.tick();
            self.streams.history.push_back((ticket, Past { span, name, kernel }));
        }
    }

    /// Runs all queued work, as a GPU may at any time. Later work is not ordered after it.
    pub fn drain(&mut self) {
        self.run(&self.streams.everything());
        self.streams.prune();
    }

    /// Runs what the clock covers, and orders all later work after it.
    pub fn wait_for(&mut self, clock: &Clock) -> Outcome {
        self.run(clock);
        self.streams.awaited.join(clock);
        self.streams.prune();
        self.healthy()
    }

    pub fn wait_for_everything(&mut self) -> Outcome {
        self.wait_for(&self.streams.everything())
    }

    /// Answers a poll: work that has not run is found done half of the time.
    pub fn poll(&mut self, clock: &Clock) -> Outcome {
        if !self.streams.is_stalled(clock) && (self.streams.is_done(clock) || self.settings.random.bool()) {
            self.wait_for(clock)
        } else {
            Err(Status::NOT_READY.into())
        }
    }
}
