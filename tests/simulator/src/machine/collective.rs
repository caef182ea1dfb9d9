//! Instructions that the lanes of a warp run together: shuffles, votes, matches and `__syncwarp`.

use super::Block;
use super::warp::{Group, Warp};
use crate::finding::{Checked, Kind};
use crate::kernel::{Action, Collective, Shuffle};
use crate::lanes::{ALL, LANES, Registers, Row, RowId, ZEROS, each, mask_of};

impl Warp {
    /// Brings lanes to a collective instruction, and runs it for each team that is now complete. Returns those teams'
    /// lanes; the others wait.
    #[inline(always)]
    pub fn arrive(&mut self, block: &mut Block, mut here: Group, what: &Collective, members: RowId) -> Checked<u32> {
        if let Some(position) = self.waiting.iter().position(|group| group.pc == here.pc) {
            here.lanes |= self.waiting.swap_remove(position).lanes;
        }
        let (mut passed, mut rest) = (0, here.lanes);
        while rest != 0 {
            let masks = &self.registers.rows[members].0;
            let mask = masks[rest.trailing_zeros() as usize % LANES];
            let team = Group { pc: here.pc, lanes: rest & mask_of(|lane| masks[lane] == mask) };
            rest &= !team.lanes;
            if team.lanes & !mask != 0 {
                let stray = Group { lanes: team.lanes & !mask, ..team };
                return self.divergent(block, stray, format!("its lane is not in its own mask {mask:#010x}"));
            }
            if mask & self.live == team.lanes {
                self.exchange(block, team, what)?;
                passed |= team.lanes;
            }
        }
        if passed != here.lanes {
            self.waiting.push(Group { pc: here.pc, lanes: here.lanes & !passed });
        }
        Ok(passed)
    }

    /// Called when no lane can run. Lanes that were awaited may have exited since, and a `__syncwarp` may be matched by
    /// one on another line. If neither frees any lane, the warp is stuck.
    #[cold]
    pub fn release_waiting(&mut self, block: &mut Block) -> Checked {
        let code = &block.launch.kernel.code;
        let (mut released, mut syncing, mut masks) = (0, 0, [0; LANES]);
        for group in std::mem::take(&mut self.waiting) {
            let Action::Collective(what, members) = &code[group.pc].action else { unreachable!() };
            let passed = self.arrive(block, group, what, *members)?;
            self.schedule(code, code[group.pc].next, passed);
            released |= passed;
            syncing |= if matches!(**what, Collective::Sync) { group.lanes & !passed } else { 0 };
            each(group.lanes).for_each(|lane| masks[lane] = self.registers.rows[*members].0[lane] & self.live);
        }
        if released != 0 {
            return Ok(());
        }
        let is_complete = |&team: &u32| team & !syncing == 0 && each(team).all(|lane| masks[lane] == team);
        let Some(team) = each(syncing).map(|lane| masks[lane]).find(is_complete) else {
            let stuck = self.waiting[0];
            let missing = masks[stuck.thread(0)] & !stuck.lanes;
            return self.divergent(block, stuck, format!("lanes {missing:#010x} of its mask never come to this line"));
        };
        self.meet(block, team);
        for group in std::mem::take(&mut self.waiting) {
            self.schedule(code, code[group.pc].next, group.lanes & team);
            self.waiting.extend(Some(Group { lanes: group.lanes & !team, ..group }).filter(|rest| rest.lanes != 0));
        }
        Ok(())
    }

    #[cold]
    fn divergent<T>(&self, block: &Block, group: Group, message: String) -> Checked<T> {
        Err(Kind::Divergence.found(message).at(block.place(group.pc, group.thread(self.index))))
    }

    fn meet(&self, block: &mut Block, lanes: u32) {
        block.machine.order.meet(self.index, if lanes == self.live { ALL } else { lanes });
    }

    #[inline(always)]
    fn exchange(&mut self, block: &mut Block, team: Group, what: &Collective) -> Checked {
        let (registers, lanes) = (&mut self.registers, team.lanes);
        match *what {
            Collective::Sync => self.meet(block, lanes),
            Collective::Shuffle { mode, to, in_range, value, lane, clamp } => {
                let (sources, inside) = match mode {
                    Shuffle::Up => sources(registers, lane, clamp, |own, by, _| own - by, |from, edge| from >= edge),
                    Shuffle::Down => sources(registers, lane, clamp, |own, by, _| own + by, |from, edge| from <= edge),
                    Shuffle::Butterfly => {
                        sources(registers, lane, clamp, |own, by, _| own ^ by, |from, edge| from <= edge)
                    }
                    Shuffle::Index => {
                        let pick = |own: i32, index: i32, segment: i32| own & segment | index & !segment;
                        sources(registers, lane, clamp, pick, |from, edge| from <= edge)
                    }
                };
                let unanswered =
                    if lanes == ALL { 0 } else { lanes & mask_of(|l| lanes >> (sources.0[l] % 32) & 1 == 0) };
                if unanswered != 0 {
                    let source = sources.0[unanswered.trailing_zeros() as usize];
                    let message = format!("it shuffles from lane {source}, which is not taking part");
                    return self.divergent(block, Group { lanes: unanswered, ..team }, message);
                }
                let (values, mut shuffled) = (&registers.rows[value], ZEROS);
                for lane in 0..LANES {
                    shuffled.0[lane] = values.0[sources.0[lane] as usize % LANES];
                }
                registers.write(to, &shuffled, lanes);
                registers.set(in_range, inside, lanes);
            }
            Collective::Ballot { to, vote } => registers.write(to, &Row([registers.test(vote) & lanes; LANES]), lanes),
            Collective::Vote { to, vote, verdict } => {
                registers.set(to, if verdict(registers.test(vote) & lanes, lanes) { ALL } else { 0 }, lanes);
            }
            Collective::Match { to, all, value, is_wide } => {
                let (low, high) = (&registers.rows[value].0, &registers.rows[value + usize::from(is_wide)].0);
                let mut peers = ZEROS;
                for own in each(lanes) {
                    peers.0[own] = lanes & mask_of(|lane| (low[lane] == low[own]) & (high[lane] == high[own]));
                }
                if let Some(all) = all {
                    let agreed = if peers.0[team.thread(0)] == lanes { lanes } else { 0 };
                    peers = Row([agreed; LANES]);
                    registers.set(all, agreed, lanes);
                }
                registers.write(to, &peers, lanes);
            }
        }
        Ok(())
    }
}

/// The lane that each lane of a shuffle reads, and the lanes whose pick is within their segment.
#[inline(always)]
fn sources(
    registers: &Registers,
    operand: RowId,
    clamp: RowId,
    pick: impl Fn(i32, i32, i32) -> i32,
    is_inside: impl Fn(i32, i32) -> bool,
) -> (Row, u32) {
    let (operand, clamp) = (registers.read::<i32>(operand), registers.read::<i32>(clamp));
    let (mut sources, mut inside) = (ZEROS, ZEROS);
    for lane in 0..LANES {
        let (own, segment) = (lane as i32, clamp(lane) >> 8 & 31);
        let from = pick(own, operand(lane) & 31, segment);
        let is_inside = is_inside(from, own & segment | clamp(lane) & 31 & !segment);
        (sources.0[lane], inside.0[lane]) = (if is_inside { from } else { own } as u32, is_inside.into());
    }
    (sources, mask_of(|lane| inside.0[lane] != 0))
}
