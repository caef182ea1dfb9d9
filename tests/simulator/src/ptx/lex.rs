//! Splits PTX into words, strings and punctuation.

use super::Parsed;

pub struct Tokens<'a> {
    /// Each token with its line.
    tokens: Vec<(&'a str, u32)>,
    position: usize,
}

fn is_word(c: char) -> bool {
    c.is_ascii_alphanumeric() || matches!(c, '_' | '$' | '%' | '.')
}

impl<'a> Tokens<'a> {
    pub fn new(mut text: &'a str) -> Self {
        let (mut tokens, mut line) = (Vec::new(), 1);
        while let Some(first) = text.chars().next() {
            let through = |end: &str| text[1..].find(end).map_or(text.len(), |at| 1 + at + end.len());
            let (length, keep) = match first {
                '/' if text.starts_with("//") => (through("\n"), false),
                '/' if text.starts_with("/*") => (through("*/"), false),
                '"' => (through("\""), true),
                _ if is_word(first) => (word_length(text), true),
                _ => (first.len_utf8(), !first.is_whitespace()),
            };
            let (token, rest) = text.split_at(length);
            if keep {
                tokens.push((token, line));
            } else {
                line += token.bytes().filter(|&byte| byte == b'\n').count() as u32;
            }
            text = rest;
        }
        Tokens { tokens, position: 0 }
    }

    /// The next token, or an empty string at the end.
    pub fn peek(&self) -> &'a str {
        self.tokens.get(self.position).map_or("", |token| token.0)
    }

    /// The line of the token taken last.
    pub fn line(&self) -> u32 {
        self.tokens.get(self.position.saturating_sub(1)).map_or(1, |token| token.1)
    }

    pub fn take(&mut self) -> Parsed<&'a str> {
        let (token, _) = self.tokens.get(self.position).ok_or("the text ends early")?;
        self.position += 1;
        Ok(token)
    }

    pub fn accept(&mut self, token: &str) -> bool {
        let found = self.peek() == token;
        self.position += usize::from(found);
        found
    }

    pub fn expect(&mut self, token: &str) -> Parsed<()> {
        let found = self.take()?;
        if found == token { Ok(()) } else { Err(format!("expected `{token}`, found `{found}`")) }
    }

    pub fn skip_line(&mut self) {
        let line = self.line();
        self.position += self.tokens[self.position..].iter().take_while(|token| token.1 == line).count();
    }

    /// The bits of an integer, or of a float in hexadecimal form.
    pub fn literal(&mut self) -> Parsed<u64> {
        let negative = self.accept("-");
        let token = self.take()?;
        let digits = token.trim_end_matches('U');
        let value = match digits.get(..2) {
            Some("0x" | "0X" | "0f" | "0F" | "0d" | "0D") => u64::from_str_radix(&digits[2..], 16),
            Some("0b" | "0B") => u64::from_str_radix(&digits[2..], 2),
            Some(_) if digits.starts_with('0') => u64::from_str_radix(digits, 8),
            _ => digits.parse(),
        };
        let value = value.map_err(|_| format!("expected a number, found `{token}`"))?;
        Ok(if negative { value.wrapping_neg() } else { value })
    }
}

/// A word runs on through `::`, as in `ld.global.L2::128B`, but stops at a label's colon.
fn word_length(text: &str) -> usize {
    let length = text.find(|c| !is_word(c)).unwrap_or(text.len());
    text[length..].strip_prefix("::").map_or(length, |rest| length + 2 + word_length(rest))
}
