//! Joins straight runs of register instructions, so that the interpreter schedules and counts each run once.

use crate::kernel::{Action, Instruction};
use crate::lanes::Predicate;

pub fn runs(code: &mut [Instruction]) {
    let mut is_entered = vec![false; code.len()];
    for instruction in code.iter() {
        match instruction.action {
            Action::Branch(target) => is_entered[target] = true,
            Action::Latch => is_entered[instruction.next] = true,
            _ => {}
        }
    }
    for first in 0..code.len() {
        let (mut steps, mut awaits, mut pc) = (Vec::new(), Vec::new(), first);
        while code[pc].guard == Predicate::TRUE && (pc == first || !is_entered[pc]) {
            match std::mem::replace(&mut code[pc].action, Action::PartOf(first)) {
                Action::Compute(step) => steps.push(step),
                other => {
                    code[pc].action = other;
                    break;
                }
            }
            awaits.append(&mut code[pc].awaits);
            pc = code[pc].next;
        }
        if !steps.is_empty() {
            (code[first].awaits, code[first].weight) = (awaits, steps.len() as u32);
            (code[first].action, code[first].next) = (Action::Run(steps), pc);
        }
    }
}
