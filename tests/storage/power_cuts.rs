//! A short history, with the power cut after each of its system calls, and with each of them failing.

use fastrand::Rng;
use grand::{Error, ErrorKind, Index, Options};

use crate::disk::{Disk, Fault, Image};
use crate::history::{Contents, Write, contents, small_index};
use crate::support::{ids, on_cpu};

fn both_kinds() -> [Options; 2] {
    [small_index(), small_index().manual_sync(true).mapped(true)]
}

/// A history that has been run on a disk.
struct Run {
    disk: Disk,
    options: Options,
    /// The contents at the start, and after each row that was applied.
    states: Vec<Contents>,
    /// After how many system calls each state was acknowledged as durable, and from which on it may be there.
    durable: Vec<(usize, usize)>,
    begun: Vec<(usize, usize)>,
    /// What a write that failed would have left. Its rows may be on the disk until it has returned.
    attempts: Vec<(std::ops::Range<usize>, Vec<Contents>)>,
    errors: usize,
}

impl Run {
    /// Opens a folder that holds `start`, makes `writes` writes with a few syncs and closes between, and closes it.
    fn of(start: (&Image, Contents), options: &Options, seed: u64, writes: usize, fault: Fault) -> Self {
        let (disk, options, mut rng) = (Disk::holding(start.0), options.clone(), Rng::with_seed(seed));
        let (durable, begun) = (vec![(0, 0)], vec![(0, 0)]);
        let mut run = Self { disk, options, states: vec![start.1], durable, begun, attempts: Vec::new(), errors: 0 };
        run.disk.fail(fault);
        let mut index = run.open();
        for _ in 0..writes {
            let mut is_healthy = run.write(&index, &Write::random(run.states.last().unwrap(), &mut rng));
            if rng.u8(..4) == 0 {
                is_healthy &=
                    run.disk.watch(|| index.sync()).map(|()| run.acknowledge()).map_err(|e| run.failed(&e)).is_ok();
            }
            if rng.u8(..20) == 0 || !is_healthy {
                run.disk.watch(|| drop(index));
                index = run.open();
            }
        }
        run.disk.watch(|| drop(index));
        if run.disk.now() > 0 && run.errors == 0 {
            let all = run.disk.after_power_cut(run.disk.now(), 1.0, &mut rng);
            assert!(all == run.disk.image(), "the disk has missed a system call");
        }
        run
    }

    fn open(&mut self) -> Index {
        loop {
            match self.disk.watch(|| Index::open(self.disk.path(), &self.options)) {
                Ok(index) => {
                    // With the power on, nothing is lost.
                    assert_eq!(&contents(&index), self.states.last().unwrap());
                    self.acknowledge();
                    return index;
                }
                Err(error) => self.failed(&error),
            }
        }
    }

    /// Returns whether the index takes more writes.
    fn write(&mut self, index: &Index, write: &Write) -> bool {
        let (start, mut attempt) = (self.disk.now(), vec![self.states.last().unwrap().clone()]);
        let result = self.disk.watch(|| write.apply(index));
        write.model(result.as_ref().map_or_else(Error::applied, |&rows| rows), &mut self.states);
        self.begun.push((start, self.states.len() - 1));
        let Err(error) = result else {
            if !self.options.manual_sync {
                self.acknowledge();
            }
            return true;
        };
        self.failed(&error);
        assert_eq!(&contents(index), self.states.last().unwrap(), "{error}");
        write.model(write.ids.len(), &mut attempt);
        self.attempts.push((start..self.disk.now(), attempt));
        !error.to_string().contains("opened again")
    }

    fn acknowledge(&mut self) {
        self.durable.push((self.disk.now(), self.states.len() - 1));
    }

    fn failed(&mut self, error: &Error) {
        assert!(error.kind() == ErrorKind::Io && matches!(error.errno(), Some(libc::EIO | libc::ENOSPC)), "{error}");
        self.errors += 1;
        assert!(self.errors < 100, "{error}");
    }

    /// Cuts the power after `calls` system calls, and checks what opens afterwards. Returns the folder as the cut left
    /// it, its contents, and whether a write was lost.
    fn cut(&self, calls: usize, kept: f32, rng: &mut Rng) -> (Image, Contents, bool) {
        let image = self.disk.after_power_cut(calls, kept, rng);
        let disk = Disk::holding(&image);
        let context = format!("a cut after {calls} calls that keeps {kept}");
        let found = disk.watch(|| contents(&Index::open(disk.path(), &self.options).expect(&context)));
        let state_at = |marks: &[(usize, usize)]| marks.iter().rfind(|(at, _)| *at <= calls).unwrap().1;
        let allowed = &self.states[state_at(&self.durable)..=state_at(&self.begun)];
        let is_attempt =
            self.attempts.iter().any(|(during, states)| during.contains(&calls) && states.contains(&found));
        assert!(allowed.contains(&found) || is_attempt, "{context} leaves no prefix of the writes past those synced");
        let is_lossy = Some(&found) != allowed.last();
        (image, found, is_lossy)
    }
}

#[test]
fn a_power_cut_at_any_moment_keeps_every_synced_write_and_a_prefix_of_the_rest() {
    for (options, seed) in both_kinds().iter().zip(1..) {
        let (run, mut rng) =
            (Run::of((&Image::new(), Contents::new()), options, seed, 50, Fault::default()), Rng::with_seed(seed));
        assert!(run.disk.image().keys().any(|name| name.strip_prefix("log-").is_some_and(|number| number >= "3")));
        let (mut lossy, mut in_checkpoints) = (0, 0);
        for calls in 0..=run.disk.now() {
            for kept in [0.0, 0.5, 0.95, 1.0] {
                let (image, found, is_lossy) = run.cut(calls, kept, &mut rng);
                lossy += usize::from(is_lossy);
                in_checkpoints += usize::from(image.keys().filter(|name| name.starts_with("log-")).count() > 1);
                // Now and then the power goes again, during the recovery or the writes after it.
                if kept == 0.95 && calls % 16 == 0 {
                    let again = Run::of((&image, found), options, rng.u64(..), 3, Fault::default());
                    (0..=again.disk.now()).for_each(|calls| _ = again.cut(calls, 0.7, &mut rng));
                }
            }
        }
        println!("{} calls; {lossy} cuts lost writes, and {in_checkpoints} fell in checkpoints", run.disk.now());
        assert!(lossy > 100 && in_checkpoints > 100);
    }
}

#[test]
fn any_call_that_fails_gives_an_error_or_does_no_harm() {
    for (options, seed) in both_kinds().iter().zip(3..) {
        let run_with = |fault: Fault| Run::of((&Image::new(), Contents::new()), options, seed, 24, fault);
        let (calls, mut rng, mut noticed) = (run_with(Fault::default()).disk.now(), Rng::with_seed(seed), 0);
        for at in 0..calls {
            // One call meets a bad disk, or a few in a row meet a full one.
            for fault in
                [Fault { calls: at..at + 1, errno: libc::EIO }, Fault { calls: at..at + 8, errno: libc::ENOSPC }]
            {
                let run = run_with(fault);
                noticed += usize::from(run.errors > 0);
                for cut in [at + rng.usize(1..10), at + rng.usize(10..40), usize::MAX] {
                    run.cut(cut.min(run.disk.now()), [0.0, 0.8][rng.usize(..2)], &mut rng);
                }
            }
        }
        println!("{calls} calls; {noticed} faults gave errors");
        assert!(noticed > calls);
    }
}

#[test]
fn a_save_leaves_the_old_file_or_the_new_through_any_power_cut_or_failure() {
    let index = Index::new(&small_index()).unwrap();
    let old = index.to_bytes().unwrap();
    index.insert(&ids(0..30), &(0..30).flat_map(|id| crate::history::row(id, 0)).collect::<Vec<_>>()).unwrap();
    let (new, start, mut rng) =
        (index.to_bytes().unwrap(), Image::from([("file".into(), old.clone())]), Rng::with_seed(5));
    for failing in 0.. {
        let disk = Disk::holding(&start);
        disk.fail(Fault { calls: failing..failing + 1, errno: libc::EIO });
        let saved = disk.watch(|| index.save(disk.path().join("file")));
        assert!(saved.as_ref().err().is_none_or(|error| error.errno() == Some(libc::EIO)));
        assert_eq!(disk.image().len(), 1, "a draft is left");
        Index::load_with(disk.path().join("file"), &on_cpu()).unwrap();
        for (calls, kept) in (0..=disk.now()).flat_map(|calls| [0.0, 0.5, 0.9].map(|kept| (calls, kept))) {
            let (file, is_acknowledged) =
                (&disk.after_power_cut(calls, kept, &mut rng)["file"], saved.is_ok() && calls == disk.now());
            assert!(
                *file == new || (*file == old && !is_acknowledged),
                "call {failing} fails, and a cut after {calls}"
            );
        }
        if failing >= disk.now() {
            return assert!(failing >= 5 && saved.is_ok());
        }
    }
}
