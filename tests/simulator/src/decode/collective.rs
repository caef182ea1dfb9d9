//! Barriers, shuffles, votes and matches.

use super::{Decoder, unknown};
use crate::kernel::{Action, Collective, Shuffle, Tally};
use crate::lanes::{LANES, Row, compute};
use crate::ptx::{Operand, Parsed};

pub fn decode(d: &mut Decoder) -> Parsed<Action> {
    let base = d.statement.base();
    if base == "activemask" {
        d.ty()?;
        let [to] = d.rows()?;
        return Ok(Action::Compute(compute(move |registers, active| {
            registers.write(to, &Row([active; LANES]), active);
        })));
    }
    if matches!(base, "bar" | "barrier") && !d.flag("warp") {
        return barrier(d);
    }
    if !d.flag("sync") {
        return unknown();
    }
    let (collective, members) = match base {
        "bar" => (Collective::Sync, 0),
        "shfl" => {
            d.ty()?;
            let mode = match d.one_of(&["up", "down", "bfly", "idx"]).ok_or("expected a mode")? {
                "up" => Shuffle::Up,
                "down" => Shuffle::Down,
                "bfly" => Shuffle::Butterfly,
                _ => Shuffle::Index,
            };
            let (to, in_range) = d.results()?;
            let (to, value, lane, clamp) = (d.target_of(to)?, d.source(1)?, d.source(2)?, d.source(3)?);
            (Collective::Shuffle { mode, to, in_range, value, lane, clamp }, 4)
        }
        "vote" => (vote(d)?, 2),
        "match" => {
            let (to, same) = d.results()?;
            let all = (d.one_of(&["any", "all"]).ok_or("expected a mode")? == "all").then_some(same);
            (Collective::Match { to: d.target_of(to)?, all, value: d.source(1)?, is_wide: d.ty()?.bits() == 64 }, 2)
        }
        _ => return unknown(),
    };
    Ok(Action::Collective(Box::new(collective), d.source(members)?))
}

fn vote(d: &mut Decoder) -> Parsed<Collective> {
    d.ty()?;
    let vote = d.predicate(1)?;
    let verdict: fn(u32, u32) -> bool = match d.one_of(&["ballot", "all", "any", "uni"]).ok_or("expected a mode")? {
        "ballot" => return Ok(Collective::Ballot { to: d.target_of(d.operand(0)?)?, vote }),
        "all" => |yes, members| yes == members,
        "any" => |yes, _| yes != 0,
        _ => |yes, members| yes == 0 || yes == members,
    };
    Ok(Collective::Vote { to: d.predicate(0)?, vote, verdict })
}

fn barrier(d: &mut Decoder) -> Parsed<Action> {
    d.ignore(&["cta", "aligned"]);
    let tally = match (d.one_of(&["sync", "red"]), &d.statement.operands[..]) {
        (Some("sync"), [Operand::Literal(0)]) => None,
        (Some("red"), [to, Operand::Literal(0), vote]) => {
            d.ty()?;
            let vote = d.predicate_of(vote)?;
            Some(Box::new(match d.one_of(&["popc", "and", "or"]).ok_or("expected a reduction")? {
                "popc" => Tally::Count(d.target_of(to)?, vote),
                "and" => Tally::All(d.predicate_of(to)?, vote),
                _ => Tally::Any(d.predicate_of(to)?, vote),
            }))
        }
        _ => return Err("unknown instruction: only barrier 0, for the whole block, is supported".into()),
    };
    Ok(Action::Barrier(tally))
}
