//! Gives each register its rows.
//!
//! The compiler names thousands of registers, and at 128 bytes each they would not stay in cache. Most live within one
//! run of straight-line code, and those share rows.

use crate::kernel::Kernel;
use crate::ptx::{Function, Operand, Type};

#[derive(Clone, Copy)]
struct Life {
    run: usize,
    first: usize,
    last: usize,
    /// Written before it is read, and never named outside its run.
    is_short: bool,
}

fn lives(function: &Function) -> Vec<Option<Life>> {
    let mut is_labelled = vec![false; function.body.len() + 1];
    function.labels.values().for_each(|&index| is_labelled[index] = true);
    let mut lives: Vec<Option<Life>> = vec![None; function.registers.len()];
    let mut run = 0;
    for (index, statement) in function.body.iter().enumerate() {
        run += usize::from(is_labelled[index]);
        let writes = statement.guard.is_none() && !matches!(statement.base(), "bar" | "barrier" | "nanosleep");
        // Backwards, so that a register which one statement both reads and writes is first met as read.
        for (position, operand) in statement.operands.iter().enumerate().rev() {
            let is_short = writes && position == 0 && !matches!(operand, Operand::Address(..));
            operand.for_each_register(&mut |register| {
                let life = lives[register].get_or_insert(Life { run, first: index, last: index, is_short });
                life.last = index;
                life.is_short &= life.run == run;
            });
        }
    }
    lives
}

/// Returns the first row, or the predicate index, of each register.
pub fn assign(function: &Function, kernel: &mut Kernel) -> Vec<usize> {
    let mut places = vec![0; function.registers.len()];
    let mut used = Vec::new();
    for (register, life) in lives(function).into_iter().enumerate() {
        if function.registers[register] == Type::Pred {
            places[register] = kernel.predicates as usize;
            kernel.predicates += 1;
        } else if let Some(life) = life {
            used.push((register, life));
        }
    }
    used.sort_by_key(|(_, life)| life.first);
    // For registers of one row and of two: each shared place, and the last statement that needs it.
    let mut shared: [Vec<(usize, usize)>; 2] = Default::default();
    for (register, life) in used {
        let rows = function.registers[register].bits().div_ceil(32) as usize;
        let pool = &mut shared[rows - 1];
        if let Some((place, busy_until)) = pool.iter_mut().find(|place| life.is_short && place.1 < life.first) {
            (places[register], *busy_until) = (*place, life.last);
            continue;
        }
        places[register] = kernel.rows;
        kernel.rows += rows;
        if life.is_short {
            pool.push((places[register], life.last));
        }
    }
    places
}
