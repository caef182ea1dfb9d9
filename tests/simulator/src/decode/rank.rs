//! Orders instructions so that running the lowest-ranked lanes first makes a warp reconverge.
//!
//! The order of the text will not do, since the compiler moves blocks. In this order every edge leads up but a loop's
//! one edge back from its latch, and a loop ranks below everything that follows it. So lanes meet again where the arms
//! of a branch join, at the end of each round of a loop, and after the loop.

use crate::kernel::{Action, Instruction, Pc};
use crate::lanes::Predicate;

const UNREACHED: usize = usize::MAX;

fn successors(instruction: &Instruction) -> impl Iterator<Item = Pc> + use<> {
    let (target, leaves) = match instruction.action {
        Action::Branch(target) => (Some(target), true),
        Action::Exit | Action::Trap => (None, true),
        _ => (None, false),
    };
    target.into_iter().chain((!leaves || instruction.guard != Predicate::TRUE).then_some(instruction.next))
}

fn reverse_postorder(code: &[Instruction]) -> Vec<Pc> {
    let (mut order, mut seen) = (Vec::new(), vec![false; code.len()]);
    let mut stack = vec![(0, successors(&code[0]))];
    seen[0] = true;
    while let Some((pc, rest)) = stack.last_mut() {
        if let Some(next) = rest.find(|&next| !seen[next]) {
            seen[next] = true;
            stack.push((next, successors(&code[next])));
        } else {
            order.push(*pc);
            stack.pop();
        }
    }
    order.reverse();
    order
}

/// Sets every rank, and sends each loop's backward edges through a new latch.
pub fn assign(code: &mut Vec<Instruction>) {
    let order = reverse_postorder(code);
    let mut position = vec![UNREACHED; code.len()];
    let mut predecessors = vec![Vec::new(); code.len()];
    for (index, &pc) in order.iter().enumerate() {
        position[pc] = index;
        successors(&code[pc]).for_each(|next| predecessors[next].push(pc));
    }
    // An instruction's key is the position of each enclosing loop's header, outermost first, and then its own.
    let mut keys: Vec<Vec<usize>> = vec![Vec::new(); code.len()];
    for &header in &order {
        let start = position[header];
        let mut work: Vec<Pc> = predecessors[header].iter().copied().filter(|&pc| position[pc] >= start).collect();
        if !work.is_empty() {
            let latch = code.len();
            let line = code[header].line;
            code.push(Instruction { weight: 0, ..Instruction::new(Action::Latch, Predicate::TRUE, header, line) });
            work.iter().for_each(|&pc| redirect(&mut code[pc], header, latch));
            keys[header].push(start);
            keys.push([&keys[header][..], &[UNREACHED]].concat());
            while let Some(pc) = work.pop() {
                if position[pc] > start && keys[pc].last() != Some(&start) {
                    keys[pc].push(start);
                    work.extend(&predecessors[pc]);
                }
            }
        }
        keys[header].push(start);
    }
    let mut ranked: Vec<Pc> = (0..code.len()).collect();
    ranked.sort_by_key(|&pc| &keys[pc]);
    for (rank, pc) in ranked.into_iter().enumerate() {
        code[pc].rank = rank as u32;
    }
}

fn redirect(instruction: &mut Instruction, from: Pc, to: Pc) {
    if instruction.next == from {
        instruction.next = to;
    }
    if matches!(instruction.action, Action::Branch(target) if target == from) {
        instruction.action = Action::Branch(to);
    }
}
