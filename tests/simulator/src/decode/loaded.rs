//! Finds the registers that global memory fills and the instructions that wait for them, for the count of dependent reads.

use crate::kernel::{Instruction, Kernel};
use crate::ptx::{Function, Operand, Statement};

/// For each of a function's registers, its index among the kernel's loaded ones, if it is one.
pub struct Loaded(Vec<Option<usize>>);

fn may_read_global_memory(statement: &Statement) -> bool {
    let is_elsewhere = |modifier| matches!(modifier, "shared" | "param" | "local" | "const");
    matches!(statement.base(), "ld" | "ldu" | "atom") && !statement.opcode.split('.').any(is_elsewhere)
}

impl Loaded {
    pub fn of(function: &Function, kernel: &mut Kernel) -> Self {
        let mut indices = vec![None; function.registers.len()];
        let loads = function.body.iter().filter(|statement| may_read_global_memory(statement));
        for target in loads.filter_map(|statement| statement.operands.first()) {
            target.for_each_register(&mut |register| {
                indices[register].get_or_insert_with(|| {
                    kernel.loaded_registers += 1;
                    kernel.loaded_registers - 1
                });
            });
        }
        Self(indices)
    }

    pub fn annotate(&self, statement: &Statement, instruction: &mut Instruction) {
        for (position, operand) in statement.operands.iter().enumerate() {
            let list = match operand {
                Operand::Address(..) => &mut instruction.awaits,
                _ if position > 0 => &mut instruction.awaits,
                _ if may_read_global_memory(statement) => &mut instruction.loads,
                _ => continue,
            };
            operand.for_each_register(&mut |register| list.extend(self.0[register]));
        }
    }
}
