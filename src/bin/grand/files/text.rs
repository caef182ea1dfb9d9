//! Reading text, however an editor or a shell saved it.

use std::io::Read;
use std::path::Path;

use anyhow::{Result, bail, ensure};

use super::foreign::refuse_pointer;
use crate::console::warn;

/// More than any runbook or result file, so that a vector file given by mistake is not read whole.
const LONGEST: u64 = 256 << 20;

/// The most lines that are suspected of being a title.
const TITLE_LINES: usize = 5;

/// Reads a text file and parses it. If only its first lines are in the way, the error says so.
pub fn parse_text<T>(path: &Path, parse: impl Fn(&str) -> Result<T>) -> Result<T> {
    let text = read_text(path)?;
    parse(&text).or_else(|error| {
        let mut rests = (1..).zip(text.match_indices('\n').map(|(at, _)| &text[at + 1..])).take(TITLE_LINES);
        let Some((lines, _)) = rests.find(|(_, rest)| parse(rest).is_ok()) else { return Err(error) };
        let title = text.trim_start().lines().next().unwrap_or_default();
        bail!("{title:?} stands above its contents, as a title does; remove everything before line {}", lines + 1)
    })
}

/// Reads UTF-8, UTF-16 or UTF-32 with any line ends. Bytes of a legacy code page become U+FFFD with a warning, since
/// only a name or a comment can hold them.
fn read_text(path: &Path) -> Result<String> {
    let mut bytes = Vec::new();
    std::fs::File::open(path)?.take(LONGEST + 1).read_to_end(&mut bytes)?;
    ensure!(bytes.len() as u64 <= LONGEST, "it is too large to be the text file that is wanted here");
    refuse_pointer(&bytes)?;
    // With no byte-order mark, the zeros of the first ASCII character tell the encoding.
    let text = match bytes[..] {
        [0xFF, 0xFE, 0, 0, ..] | [_, 0, 0, 0, ..] => utf32(&bytes, u32::from_le_bytes),
        [0, 0, ..] => utf32(&bytes, u32::from_be_bytes),
        [0xFF, 0xFE, ..] | [_, 0, ..] => utf16(&bytes, u16::from_le_bytes),
        [0xFE, 0xFF, ..] | [0, ..] => utf16(&bytes, u16::from_be_bytes),
        _ => String::from_utf8_lossy(&bytes).into_owned(),
    };
    // Files that were joined have a mark in the middle, and DOS tools leave an end-of-file character.
    let text = text.trim_end_matches(['\0', '\x1a']).replace('\u{feff}', "");
    ensure!(!text.contains('\0'), "it is not a text file");
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    if let Some(line) = text.lines().position(|line| line.contains(char::REPLACEMENT_CHARACTER)) {
        warn(format_args!(
            "{}: line {} has characters that cannot be read; save it as UTF-8",
            path.display(),
            line + 1
        ));
    }
    Ok(text)
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> String {
    String::from_utf16_lossy(&bytes.as_chunks().0.iter().map(|&pair| unit(pair)).collect::<Vec<_>>())
}

fn utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> String {
    bytes.as_chunks().0.iter().map(|&four| char::from_u32(unit(four)).unwrap_or(char::REPLACEMENT_CHARACTER)).collect()
}
