//! Turns parsed PTX into kernels. Calls are inlined, and an opcode or modifier with no meaning here is an error.

mod access;
mod bits;
mod collective;
mod convert;
mod float;
mod fuse;
mod integer;
mod loaded;
mod operands;
mod rank;
mod rows;
mod select;

use std::collections::HashMap;

use crate::kernel::{Action, Instruction, Kernel, Preset};
use crate::lanes::{Compute, Predicate, RowId, compute};
use crate::memory::{MAX_INSTRUCTIONS, PARAMETERS};
use crate::ptx::{Function, Module, Operand, Parsed, Statement, Type};
use loaded::Loaded;
use operands::Decoder;

const MAX_CALL_DEPTH: usize = 16;

pub fn kernel(module: &Module, entry: &Function) -> Parsed<Kernel> {
    let kernel = Kernel {
        name: entry.name.clone(),
        predicates: Predicate::RESERVED,
        max_threads: entry.max_threads.unwrap_or(1024),
        required_block: entry.required_block,
        ..Kernel::default()
    };
    let mut builder = Builder { module, kernel, presets: HashMap::new(), addresses: HashMap::new() };
    let mut end = 0_usize;
    for &parameter in &entry.parameters {
        let variable = &module.variables[parameter];
        let start = end.next_multiple_of(variable.align);
        end = start + variable.size.unwrap_or(0);
        builder.kernel.parameters.push(start..end);
        builder.addresses.insert(parameter, PARAMETERS + start as u64);
    }
    builder.inline(entry, 0).map_err(|error| format!("kernel `{}`, {error}", entry.name))?;
    builder.emit(Action::Exit, Predicate::TRUE, entry.body.last().map_or(0, |last| last.line));
    let mut kernel = builder.kernel;
    kernel.presets = builder.presets.into_iter().collect();
    rank::assign(&mut kernel.code);
    fuse::runs(&mut kernel.code);
    if kernel.code.len() > MAX_INSTRUCTIONS {
        return Err(format!("kernel `{}` has more than {MAX_INSTRUCTIONS} instructions", entry.name));
    }
    Ok(kernel)
}

struct Builder<'a> {
    module: &'a Module,
    kernel: Kernel,
    presets: HashMap<Preset, RowId>,
    /// The address of each shared, local and parameter variable met so far.
    addresses: HashMap<usize, u64>,
}

impl Builder<'_> {
    fn emit(&mut self, action: Action, guard: Predicate, line: u32) {
        let next = self.kernel.code.len() + 1;
        self.kernel.code.push(Instruction::new(action, guard, next, line));
    }

    /// Appends a copy of the function, with registers of its own. Its `ret` leads to whatever is appended next.
    fn inline(&mut self, function: &Function, depth: usize) -> Parsed<()> {
        let places = rows::assign(function, &mut self.kernel);
        let loaded = Loaded::of(function, &mut self.kernel);
        let (mut starts, mut branches) = (Vec::new(), Vec::new());
        for statement in &function.body {
            let start = self.kernel.code.len();
            starts.push(start);
            let mut decoder = Decoder::new(self, function, &places, statement);
            let located = |error| format!("line {}: `{}`: {error}", statement.line, statement.opcode);
            let (action, guard) = decoder.instruction(depth).map_err(located)?;
            if let Action::Branch(target) = action {
                branches.push((start, target));
            }
            self.emit(action, guard, statement.line);
            loaded.annotate(statement, &mut self.kernel.code[start]);
            if statement.base() == "call" {
                self.call(statement, depth).map_err(located)?;
            }
        }
        starts.push(self.kernel.code.len());
        for (pc, statement) in branches {
            self.kernel.code[pc].action = Action::Branch(starts[statement]);
        }
        Ok(())
    }

    /// Inlines the callee with its parameters laid over the caller's arguments.
    fn call(&mut self, statement: &Statement, depth: usize) -> Parsed<()> {
        let operands = &statement.operands;
        let position = operands.iter().position(|operand| matches!(operand, Operand::Name(_)));
        let position = position.ok_or("indirect calls are not supported")?;
        let Operand::Name(name) = &operands[position] else { unreachable!() };
        let callee = self.module.functions.iter().find(|function| function.name == *name);
        let callee = callee.ok_or_else(|| format!("function `{name}` is not defined"))?;
        if depth == MAX_CALL_DEPTH {
            return Err("recursion is not supported".into());
        }
        let actual = operands[..position].iter().chain(&operands[position + 1..]).flat_map(Operand::members);
        for (&formal, actual) in callee.results.iter().chain(&callee.parameters).zip(actual) {
            let Operand::Variable(actual) = actual else { return Err("arguments must be `.param` variables".into()) };
            let address = self.place(*actual)?;
            self.addresses.insert(formal, address);
        }
        self.inline(callee, depth + 1)
    }
}

impl Decoder<'_, '_> {
    /// A branch's target is still the index of a statement.
    fn instruction(&mut self, depth: usize) -> Parsed<(Action, Predicate)> {
        let guard = self.statement.guard.as_ref().map_or(Ok(Predicate::TRUE), |guard| self.predicate_of(guard))?;
        let base = self.statement.base();
        let action = match base {
            "bra" | "ret" | "call" => {
                self.flag("uni");
                match (base, self.statement.operands.first()) {
                    ("bra", Some(Operand::Name(label))) => {
                        Action::Branch(*self.function.labels.get(label).ok_or("unknown label")?)
                    }
                    ("ret", _) if depth == 0 => Action::Exit,
                    ("ret", _) => Action::Branch(self.function.body.len()),
                    ("call", _) if guard == Predicate::TRUE => nothing(),
                    _ => return unknown(),
                }
            }
            "exit" => Action::Exit,
            "trap" => Action::Trap,
            "nanosleep" => self.ty().map(|_| nothing())?,
            "prefetch" => {
                self.ignore(&["global", "local", "L1", "L2"]);
                nothing()
            }
            "membar" | "fence" => {
                self.ignore(&["cta", "gl", "gpu", "sys", "sc", "acq_rel"]);
                Action::Fence
            }
            "ld" | "ldu" | "st" | "atom" | "red" => Action::Access(Box::new(access::decode(self)?)),
            "bar" | "barrier" | "shfl" | "vote" | "match" | "activemask" => collective::decode(self)?,
            "cvta" | "isspacep" => Action::Compute(access::address(self)?),
            "cvt" => Action::Compute(convert::decode(self)?),
            "mov" => Action::Compute(select::mov(self)?),
            "selp" => Action::Compute(select::selp(self)?),
            "setp" => Action::Compute(select::setp(self)?),
            _ => Action::Compute(match self.ty()? {
                Type::Pred => select::logic(self)?,
                ty if ty.is_integer() => integer::decode(self, ty)?,
                ty => float::decode(self, ty)?,
            }),
        };
        self.finish()?;
        Ok((action, guard))
    }
}

fn nothing() -> Action {
    Action::Compute(Box::new(|_, _| {}))
}

fn copy([to, from]: [RowId; 2], is_wide: bool) -> Compute {
    compute(
        #[inline(always)]
        move |registers, active| {
            for row in 0..1 + usize::from(is_wide) {
                let values = registers.rows[from + row];
                registers.write(to + row, &values, active);
            }
        },
    )
}

fn unknown<T>() -> Parsed<T> {
    Err("unknown instruction".into())
}
