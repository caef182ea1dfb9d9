//! PTX syntax, with every name resolved to its declaration.

mod lex;
mod parse;

use std::collections::HashMap;

pub use parse::parse;

/// An error is a sentence; whoever knows the line adds it.
pub type Parsed<T> = Result<T, String>;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Type {
    Pred,
    /// Unsigned or untyped, with its width in bits.
    Unsigned(u32),
    Signed(u32),
    F16,
    F16x2,
    F32,
    F64,
}

impl Type {
    pub fn named(name: &str) -> Option<Type> {
        Some(match name {
            "pred" => Type::Pred,
            "f16" => Type::F16,
            "f16x2" => Type::F16x2,
            "f32" => Type::F32,
            "f64" => Type::F64,
            "b8" | "b16" | "b32" | "b64" | "u8" | "u16" | "u32" | "u64" => Type::Unsigned(name[1..].parse().ok()?),
            "s8" | "s16" | "s32" | "s64" => Type::Signed(name[1..].parse().ok()?),
            _ => return None,
        })
    }

    pub fn bits(self) -> u32 {
        match self {
            Type::Pred => 1,
            Type::Unsigned(bits) | Type::Signed(bits) => bits,
            Type::F16 => 16,
            Type::F16x2 | Type::F32 => 32,
            Type::F64 => 64,
        }
    }

    pub fn is_signed(self) -> bool {
        matches!(self, Type::Signed(_))
    }

    pub fn is_integer(self) -> bool {
        matches!(self, Type::Signed(_) | Type::Unsigned(_))
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Space {
    Generic,
    Global,
    Const,
    Shared,
    Local,
    Param,
}

impl Space {
    pub fn named(name: &str) -> Option<Space> {
        Some(match name {
            "global" => Space::Global,
            "const" => Space::Const,
            "shared" => Space::Shared,
            "local" => Space::Local,
            "param" => Space::Param,
            _ => return None,
        })
    }
}

pub struct Variable {
    pub name: String,
    pub space: Space,
    pub align: usize,
    /// `None` for the unsized array that names dynamic shared memory.
    pub size: Option<usize>,
    pub initial: Vec<u8>,
}

#[derive(Clone, Debug)]
pub enum Operand {
    /// An index into [`Function::registers`].
    Register(usize),
    /// An index into [`Module::variables`].
    Variable(usize),
    /// A literal's bits.
    Literal(u64),
    /// A label, a function, a special register or the sink `_`.
    Name(String),
    Not(Box<Operand>),
    Address(Box<Operand>, i64),
    /// `{a, b}`, `(a, b)` or `a|b`.
    List(Vec<Operand>),
}

impl Operand {
    /// The operand's members if it is a list, or else itself.
    pub fn members(&self) -> &[Operand] {
        match self {
            Operand::List(members) => members,
            single => std::slice::from_ref(single),
        }
    }

    pub fn for_each_register(&self, visit: &mut impl FnMut(usize)) {
        match self {
            Operand::Register(register) => visit(*register),
            Operand::Not(inner) | Operand::Address(inner, _) => inner.for_each_register(visit),
            Operand::List(members) => members.iter().for_each(|member| member.for_each_register(visit)),
            _ => {}
        }
    }
}

pub struct Statement {
    pub line: u32,
    pub guard: Option<Operand>,
    /// With its modifiers, as in `ld.global.u32`.
    pub opcode: String,
    pub operands: Vec<Operand>,
}

impl Statement {
    pub fn base(&self) -> &str {
        self.opcode.split('.').next().unwrap_or_default()
    }
}

#[derive(Default)]
pub struct Function {
    pub name: String,
    pub is_entry: bool,
    pub results: Vec<usize>,
    pub parameters: Vec<usize>,
    pub max_threads: Option<u32>,
    pub required_block: Option<[u32; 3]>,
    pub registers: Vec<Type>,
    /// The index of the statement that follows each label.
    pub labels: HashMap<String, usize>,
    pub body: Vec<Statement>,
}

#[derive(Default)]
pub struct Module {
    /// Ten times the major version plus the minor.
    pub version: u32,
    pub variables: Vec<Variable>,
    pub functions: Vec<Function>,
}
