//! Reads one statement's modifiers and operands.

use super::Builder;
use crate::kernel::Preset;
use crate::lanes::{Predicate, RowId};
use crate::memory::LOCAL;
use crate::ptx::{Function, Operand, Parsed, Space, Statement, Type};

pub struct Decoder<'a, 'm> {
    builder: &'a mut Builder<'m>,
    pub function: &'a Function,
    /// The row, or the predicate index, of each of the function's registers.
    places: &'a [usize],
    pub statement: &'a Statement,
    /// Those that have not been given a meaning yet.
    modifiers: Vec<&'a str>,
}

impl Builder<'_> {
    /// The address of a shared, local or parameter variable, which gets its place when it is first met.
    pub(super) fn place(&mut self, index: usize) -> Parsed<u64> {
        if let Some(&address) = self.addresses.get(&index) {
            return Ok(address);
        }
        let (variable, kernel) = (&self.module.variables[index], &mut self.kernel);
        let size = variable.size.ok_or_else(|| format!("`{}` has no size", variable.name))?;
        let address = if variable.space == Space::Shared {
            let start = kernel.next_shared_address();
            kernel.shared.push(start..start + size);
            start as u64
        } else {
            let start = kernel.local_bytes.next_multiple_of(variable.align);
            kernel.local_bytes = start + size;
            LOCAL + start as u64
        };
        self.addresses.insert(index, address);
        Ok(address)
    }
}

impl<'a, 'm> Decoder<'a, 'm> {
    pub(super) fn new(
        builder: &'a mut Builder<'m>,
        function: &'a Function,
        places: &'a [usize],
        statement: &'a Statement,
    ) -> Self {
        Decoder { builder, function, places, statement, modifiers: statement.opcode.split('.').skip(1).collect() }
    }

    /// Takes the first modifier to which `meaning` gives one.
    pub fn modifier<T>(&mut self, meaning: impl Fn(&'a str) -> Option<T>) -> Option<T> {
        let (position, value) = self.modifiers.iter().enumerate().find_map(|(i, name)| Some((i, meaning(name)?)))?;
        self.modifiers.remove(position);
        Some(value)
    }

    pub fn one_of(&mut self, names: &[&str]) -> Option<&'a str> {
        self.modifier(|name| names.contains(&name).then_some(name))
    }

    pub fn flag(&mut self, name: &str) -> bool {
        self.one_of(&[name]).is_some()
    }

    /// Takes modifiers that change nothing that is simulated.
    pub fn ignore(&mut self, names: &[&str]) {
        self.modifiers.retain(|name| !names.contains(name));
    }

    pub fn ty(&mut self) -> Parsed<Type> {
        self.modifier(Type::named).map_or_else(super::unknown, Ok)
    }

    pub fn finish(&self) -> Parsed<()> {
        self.modifiers.first().map_or(Ok(()), |name| Err(format!("unknown instruction: `.{name}` is not supported")))
    }

    pub fn operand(&self, position: usize) -> Parsed<&'a Operand> {
        self.statement.operands.get(position).ok_or_else(|| "too few operands".into())
    }

    pub fn preset(&mut self, preset: Preset) -> RowId {
        let rows = &mut self.builder.kernel.rows;
        *self.builder.presets.entry(preset).or_insert_with(|| {
            *rows += 2;
            *rows - 2
        })
    }

    /// Two fresh rows.
    pub fn scratch(&mut self) -> RowId {
        self.builder.kernel.rows += 2;
        self.builder.kernel.rows - 2
    }

    pub fn is_wide(&self, operand: &Operand) -> bool {
        !matches!(operand, Operand::Register(register) if self.function.registers[*register].bits() < 64)
    }

    pub fn source_of(&mut self, operand: &Operand) -> Parsed<RowId> {
        let preset = match operand {
            Operand::Register(register) if self.function.registers[*register] != Type::Pred => {
                return Ok(self.places[*register]);
            }
            Operand::Literal(bits) => Preset::Literal(*bits),
            Operand::Variable(index) => match &self.builder.module.variables[*index] {
                variable if matches!(variable.space, Space::Global | Space::Const) => Preset::Variable(*index),
                variable if variable.space == Space::Shared && variable.size.is_none() => Preset::DynamicShared,
                _ => Preset::Literal(self.builder.place(*index)?),
            },
            Operand::Name(name) => special(name).ok_or_else(|| format!("`{name}` is not declared"))?,
            _ => return Err("expected a value".into()),
        };
        Ok(self.preset(preset))
    }

    pub fn target_of(&mut self, operand: &Operand) -> Parsed<RowId> {
        match operand {
            Operand::Register(_) => self.source_of(operand),
            Operand::Name(name) if name == "_" => Ok(self.scratch()),
            Operand::Name(name) => Err(format!("`{name}` is not declared")),
            _ => Err("expected a register to write".into()),
        }
    }

    pub fn predicate_of(&self, operand: &Operand) -> Parsed<Predicate> {
        match operand {
            Operand::Register(register) if self.function.registers[*register] == Type::Pred => {
                Ok(Predicate { index: self.places[*register] as u32, flip: 0 })
            }
            Operand::Not(inner) => self.predicate_of(inner).map(|inner| Predicate { flip: !inner.flip, ..inner }),
            Operand::Literal(bits) => Ok(if *bits == 0 { Predicate::FALSE } else { Predicate::TRUE }),
            Operand::Name(name) if name == "_" => Ok(Predicate::SINK),
            _ => Err("expected a predicate".into()),
        }
    }

    pub fn source(&mut self, position: usize) -> Parsed<RowId> {
        self.source_of(self.operand(position)?)
    }

    pub fn predicate(&self, position: usize) -> Parsed<Predicate> {
        self.predicate_of(self.operand(position)?)
    }

    /// The first operand, split at its `|`. The predicate after that is optional.
    pub fn results(&self) -> Parsed<(&'a Operand, Predicate)> {
        match self.operand(0)?.members() {
            [first] => Ok((first, Predicate::SINK)),
            [first, second] => Ok((first, self.predicate_of(second)?)),
            _ => Err("expected one or two results".into()),
        }
    }

    /// The target and the sources, which are the first `N` operands.
    pub fn leading<const N: usize>(&mut self) -> Parsed<[RowId; N]> {
        let mut rows = [self.target_of(self.operand(0)?)?; N];
        for (position, row) in rows.iter_mut().enumerate().skip(1) {
            *row = self.source(position)?;
        }
        Ok(rows)
    }

    /// The target and the sources, which are all the operands.
    pub fn rows<const N: usize>(&mut self) -> Parsed<[RowId; N]> {
        if self.statement.operands.len() == N { self.leading() } else { Err(format!("expected {N} operands")) }
    }
}

fn special(name: &str) -> Option<Preset> {
    if let Some((name, axis)) = name.split_once('.') {
        let axis = ["x", "y", "z"].iter().position(|known| *known == axis)?;
        return match name {
            "%tid" => Some(Preset::Thread(axis)),
            "%ntid" => Some(Preset::BlockSize(axis)),
            "%ctaid" => Some(Preset::Block(axis)),
            "%nctaid" => Some(Preset::GridSize(axis)),
            _ => None,
        };
    }
    Some(match name {
        "%laneid" => Preset::Lane,
        "%warpid" => Preset::Warp,
        "%dynamic_smem_size" => Preset::DynamicSharedSize,
        "%lanemask_lt" => Preset::LaneMask([true, false, false]),
        "%lanemask_le" => Preset::LaneMask([true, true, false]),
        "%lanemask_eq" => Preset::LaneMask([false, true, false]),
        "%lanemask_ge" => Preset::LaneMask([false, true, true]),
        "%lanemask_gt" => Preset::LaneMask([false, false, true]),
        _ => return None,
    })
}
