//! Choosing the beam of each search step.

use anyhow::Result;

/// One timed search of all queries.
#[derive(Clone, Copy)]
pub struct Trial {
    pub beam: usize,
    pub seconds: f64,
    pub recall: f64,
}

pub enum Beam {
    Fixed(usize),
    /// The narrowest beam of a ladder that reaches the target, looked for from the rung of the last step.
    Reaching {
        target: f64,
        ladder: Vec<usize>,
        rung: usize,
    },
}

impl Beam {
    /// Rungs lie about 6% apart, so no system overshoots the target by much.
    pub fn reaching(target: f64, k: usize, widest: usize) -> Self {
        let wider = |&beam: &usize| (beam < widest).then(|| beam.saturating_add(beam.div_ceil(16)).min(widest));
        Self::Reaching { target, ladder: std::iter::successors(Some(k), wider).collect(), rung: 0 }
    }

    /// The trial that counts for a step. If no beam reaches the target, it is that of the widest.
    pub fn choose(&mut self, mut search: impl FnMut(usize) -> Result<Trial>) -> Result<Trial> {
        let (target, ladder, rung) = match self {
            Self::Fixed(beam) => return search(*beam),
            Self::Reaching { target, ladder, rung } => (*target, ladder, rung),
        };
        // Rungs below `low` miss, and `best` is the lowest that is known to do. Strides double until both are found.
        let (top, mut low, mut best) = (ladder.len() - 1, 0, None);
        let (mut at, mut stride) = (*rung, 1);
        loop {
            let trial = search(ladder[at])?;
            let reached = trial.recall >= target;
            if reached || (at == top && best.is_none()) {
                best = Some((at, trial));
            }
            if !reached {
                low = at + 1;
            }
            at = match best {
                Some((high, trial)) if low >= high => {
                    *rung = high;
                    return Ok(trial);
                }
                Some((high, _)) if low == 0 => high.saturating_sub(stride),
                Some((high, _)) => low.midpoint(high - 1),
                None => (at + stride).min(top),
            };
            stride *= 2;
        }
    }
}
