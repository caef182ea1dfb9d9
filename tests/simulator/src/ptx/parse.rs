//! Parses a module: declarations, scopes and operands. It gives opcodes no meaning.

use std::collections::HashMap;

use super::lex::Tokens;
use super::{Function, Module, Operand, Parsed, Space, Statement, Type, Variable};

pub fn parse(text: &str) -> Parsed<Module> {
    let mut parser = Parser { tokens: Tokens::new(text), module: Module::default(), scopes: vec![HashMap::new()] };
    parser.module().map_err(|error| format!("line {}: {error}", parser.tokens.line()))?;
    Ok(parser.module)
}

struct Parser<'a> {
    tokens: Tokens<'a>,
    module: Module,
    /// Innermost last.
    scopes: Vec<HashMap<String, Operand>>,
}

impl Parser<'_> {
    fn module(&mut self) -> Parsed<()> {
        self.tokens.expect(".version")?;
        self.module.version = self.tokens.take()?.replace('.', "").parse().map_err(|_| "malformed version")?;
        while !self.tokens.peek().is_empty() {
            match self.tokens.take()? {
                ".target" | ".file" => self.tokens.skip_line(),
                ".address_size" => self.tokens.expect("64")?,
                ".visible" | ".extern" | ".weak" | ".common" | ";" => {}
                ".section" => while self.tokens.take()? != "}" {},
                kind @ (".entry" | ".func") => self.function(kind == ".entry")?,
                directive => drop(self.variable(directive)?),
            }
        }
        Ok(())
    }

    fn declare(&mut self, name: String, operand: Operand) {
        self.scopes.last_mut().expect("the module's scope is never closed").insert(name, operand);
    }

    fn ty(&mut self) -> Parsed<Type> {
        let token = self.tokens.take()?;
        token.strip_prefix('.').and_then(Type::named).ok_or_else(|| format!("unknown type `{token}`"))
    }

    fn variable(&mut self, directive: &str) -> Parsed<usize> {
        let space = directive.strip_prefix('.').and_then(Space::named);
        let space = space.ok_or_else(|| format!("unknown directive `{directive}`"))?;
        let align = if self.tokens.accept(".align") { Some(self.tokens.literal()? as usize) } else { None };
        let width = self.ty()?.bits().div_ceil(8) as usize;
        let name = self.tokens.take()?.to_owned();
        let mut size = Some(width);
        if self.tokens.accept("[") {
            size = if self.tokens.peek() == "]" { None } else { Some(width * self.tokens.literal()? as usize) };
            self.tokens.expect("]")?;
        }
        let mut initial = Vec::new();
        if self.tokens.accept("=") {
            for member in self.operand()?.members() {
                let Operand::Literal(bits) = member else { return Err(format!("`{name}` must start as numbers")) };
                initial.extend(&bits.to_le_bytes()[..width]);
            }
        }
        if initial.len() > size.unwrap_or(0) {
            return Err(format!("`{name}` has too many initial values"));
        }
        let index = self.module.variables.len();
        self.declare(name.clone(), Operand::Variable(index));
        self.module.variables.push(Variable { name, space, align: align.unwrap_or(width).max(1), size, initial });
        Ok(index)
    }

    fn parameters(&mut self) -> Parsed<Vec<usize>> {
        let mut parameters = Vec::new();
        if self.tokens.accept("(") {
            while !self.tokens.accept(")") {
                self.tokens.expect(".param")?;
                parameters.push(self.variable(".param")?);
                self.tokens.accept(",");
            }
        }
        Ok(parameters)
    }

    fn dimensions(&mut self) -> Parsed<[u32; 3]> {
        let mut dimensions = [1; 3];
        for dimension in &mut dimensions {
            *dimension = self.tokens.literal()? as u32;
            if !self.tokens.accept(",") {
                break;
            }
        }
        Ok(dimensions)
    }

    fn function(&mut self, is_entry: bool) -> Parsed<()> {
        self.scopes.push(HashMap::new());
        let results = self.parameters()?;
        let name = self.tokens.take()?.to_owned();
        let mut function = Function { name, is_entry, results, parameters: self.parameters()?, ..Function::default() };
        loop {
            match self.tokens.take()? {
                ".maxntid" => function.max_threads = Some(self.dimensions()?.iter().product()),
                ".reqntid" => function.required_block = Some(self.dimensions()?),
                ".minnctapersm" | ".maxnreg" => drop(self.tokens.literal()?),
                ".noreturn" => {}
                ";" => break,
                "{" => {
                    self.block(&mut function)?;
                    self.module.functions.push(function);
                    break;
                }
                other => return Err(format!("unknown directive `{other}`")),
            }
        }
        self.scopes.pop();
        Ok(())
    }

    /// Parses up to and including the closing brace.
    fn block(&mut self, function: &mut Function) -> Parsed<()> {
        self.scopes.push(HashMap::new());
        loop {
            match self.tokens.take()? {
                "}" => break,
                "{" => self.block(function)?,
                ";" => {}
                ".loc" => self.tokens.skip_line(),
                ".pragma" => while self.tokens.take()? != ";" {},
                ".reg" => {
                    let ty = self.ty()?;
                    self.registers(ty, function)?;
                }
                // NVIDIA's own headers write `.reg.b32` as one word.
                joined if joined.starts_with(".reg.") => {
                    self.registers(Type::named(&joined[5..]).ok_or("unknown register type")?, function)?;
                }
                directive if directive.starts_with('.') => drop(self.variable(directive)?),
                "@" => {
                    let guard = Some(self.operand()?);
                    let opcode = self.tokens.take()?;
                    function.body.push(self.statement(guard, opcode)?);
                }
                label if self.tokens.accept(":") => {
                    if function.labels.insert(label.to_owned(), function.body.len()).is_some() {
                        return Err(format!("label `{label}` stands twice in one function"));
                    }
                }
                opcode => function.body.push(self.statement(None, opcode)?),
            }
        }
        self.scopes.pop();
        Ok(())
    }

    fn registers(&mut self, ty: Type, function: &mut Function) -> Parsed<()> {
        loop {
            let name = self.tokens.take()?;
            let mut names = vec![name.to_owned()];
            if self.tokens.accept("<") {
                names = (0..self.tokens.literal()?).map(|number| format!("{name}{number}")).collect();
                self.tokens.expect(">")?;
            }
            for name in names {
                self.declare(name, Operand::Register(function.registers.len()));
                function.registers.push(ty);
            }
            if !self.tokens.accept(",") {
                return self.tokens.expect(";");
            }
        }
    }

    fn statement(&mut self, guard: Option<Operand>, opcode: &str) -> Parsed<Statement> {
        Ok(Statement { line: self.tokens.line(), guard, opcode: opcode.to_owned(), operands: self.operands(";")? })
    }

    fn operands(&mut self, end: &str) -> Parsed<Vec<Operand>> {
        let mut operands = Vec::new();
        while !self.tokens.accept(end) {
            if !operands.is_empty() {
                self.tokens.expect(",")?;
            }
            let first = self.operand()?;
            operands.push(if self.tokens.accept("|") { Operand::List(vec![first, self.operand()?]) } else { first });
        }
        Ok(operands)
    }

    fn operand(&mut self) -> Parsed<Operand> {
        if self.tokens.peek().starts_with(|c: char| c == '-' || c.is_ascii_digit()) {
            return Ok(Operand::Literal(self.tokens.literal()?));
        }
        Ok(match self.tokens.take()? {
            "{" => Operand::List(self.operands("}")?),
            "(" => Operand::List(self.operands(")")?),
            "!" => Operand::Not(Box::new(self.operand()?)),
            "[" => {
                let base = Box::new(self.operand()?);
                let offset = if self.tokens.accept("+") { self.tokens.literal()? as i64 } else { 0 };
                self.tokens.expect("]")?;
                Operand::Address(base, offset)
            }
            "WARP_SZ" => Operand::Literal(32),
            name => {
                let declared = self.scopes.iter().rev().find_map(|scope| scope.get(name));
                declared.cloned().unwrap_or_else(|| Operand::Name(name.to_owned()))
            }
        })
    }
}
