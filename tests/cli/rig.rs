//! A scratch folder to run the command in, and vector files written without the command's help.

use std::ops::Range;
use std::path::PathBuf;
use std::process::{Command, Output};

use serde_json::Value;
use tempfile::TempDir;

pub type Rows = Vec<Vec<f32>>;

/// The flags for the files that [`Folder::with_vectors`] writes.
pub const FILES: &str = "--base base.fbin --queries query.fbin";

pub struct Folder(TempDir);

impl Folder {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub fn with_vectors(base: &Rows, queries: &Rows) -> Self {
        let folder = Self::new();
        folder.write("base.fbin", fbin(base));
        folder.write("query.fbin", fbin(queries));
        folder
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), bytes).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap()
    }

    pub fn text(&self, name: &str) -> String {
        String::from_utf8(self.read(name)).unwrap()
    }

    /// The command with the words of `line`, and a cache of its own.
    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_grand"));
        command.args(line.split_whitespace()).current_dir(self.0.path()).env("XDG_CACHE_HOME", self.path("cache"));
        command
    }

    /// Standard output and standard error of a command that must succeed.
    pub fn both(&self, line: &str) -> (String, String) {
        let output = self.command(line).output().unwrap();
        assert!(output.status.success(), "grand {line}: {}", String::from_utf8_lossy(&output.stderr));
        streams(output)
    }

    pub fn ok(&self, line: &str) -> String {
        self.both(line).0
    }

    /// Checks that a command fails cleanly, with no result and a message that holds each of `words`.
    pub fn refuses(&self, line: &str, words: &[&str]) {
        let output = self.command(line).output().unwrap();
        let code = output.status.code();
        let (results, message) = streams(output);
        assert!(matches!(code, Some(1 | 2)), "grand {line} ended with {code:?}: {message}");
        assert_eq!(results, "", "grand {line}");
        for word in words {
            assert!(message.contains(word), "grand {line}: {word:?} is not in {message:?}");
        }
    }

    /// The result file of `grand run`.
    pub fn run(&self, flags: &str) -> Value {
        serde_json::from_str(&self.ok(&format!("run --json - {flags}"))).unwrap()
    }
}

fn streams(output: Output) -> (String, String) {
    (String::from_utf8(output.stdout).unwrap(), String::from_utf8(output.stderr).unwrap())
}

/// The value after `name` in two-column output.
pub fn field<'a>(output: &'a str, name: &str) -> &'a str {
    let value = output.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix("  "));
    value.unwrap_or_else(|| panic!("{name} is not in {output}")).trim()
}

pub fn steps(results: &Value) -> &[Value] {
    results["steps"].as_array().unwrap()
}

pub fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is not a number"))
}

/// The value of `key` in each step that has it.
pub fn column(results: &Value, key: &str) -> Vec<f64> {
    steps(results).iter().filter_map(|step| step[key].as_f64()).collect()
}

/// Rows of whole numbers below 100, which every format holds exactly.
pub fn random(rows: usize, dim: usize, seed: u64) -> Rows {
    let mut rng = fastrand::Rng::with_seed(seed);
    (0..rows).map(|_| (0..dim).map(|_| f32::from(rng.u8(..100))).collect()).collect()
}

/// The rows after `prefix` each, with components written by `encode`.
pub fn body<const N: usize>(rows: &Rows, prefix: &[u8], encode: impl Fn(f32) -> [u8; N]) -> Vec<u8> {
    rows.iter().flat_map(|row| prefix.iter().copied().chain(row.iter().flat_map(|&value| encode(value)))).collect()
}

pub fn bin<const N: usize>(rows: &Rows, encode: impl Fn(f32) -> [u8; N]) -> Vec<u8> {
    [&(rows.len() as u32).to_le_bytes()[..], &(rows[0].len() as u32).to_le_bytes(), &body(rows, &[], encode)].concat()
}

pub fn fbin(rows: &Rows) -> Vec<u8> {
    bin(rows, f32::to_le_bytes)
}

pub fn words(bytes: &[u8]) -> Vec<u32> {
    bytes.as_chunks().0.iter().map(|&word| u32::from_le_bytes(word)).collect()
}

pub fn read_fbin(bytes: &[u8]) -> Rows {
    let words = words(bytes);
    words[2..].chunks(words[1] as usize).map(|row| row.iter().map(|&bits| f32::from_bits(bits)).collect()).collect()
}

/// A runbook of one data set. A step is `insert 0 10`, `delete 0 10`, `replace 0 10 50 60` or `search`.
pub fn runbook(steps: &[&str]) -> String {
    let mut text = "toy:\n  max_pts: 100000\n".to_owned();
    for (number, step) in (1..).zip(steps) {
        let (operation, numbers) = step.split_once(' ').unwrap_or((step, ""));
        let replaces = ["tags_start", "tags_end", "ids_start", "ids_end"];
        let keys = if operation == "replace" { &replaces[..] } else { &["start", "end"] };
        text += &format!("  {number}:\n    operation: {operation}\n");
        text.extend(keys.iter().zip(numbers.split_whitespace()).map(|(key, value)| format!("    {key}: {value}\n")));
    }
    text
}

/// The operation and range of each step of a runbook that the command wrote.
pub fn parse_runbook(text: &str) -> Vec<(String, Range<usize>)> {
    let documents = yaml_rust2::YamlLoader::load_from_str(text).unwrap();
    let set = documents[0].as_hash().unwrap().values().next().unwrap();
    let steps = (1..).map(|number| &set[number]).take_while(|step| !step.is_badvalue());
    let bound = |value: &yaml_rust2::Yaml| value.as_i64().unwrap_or(0) as usize;
    steps.map(|step| (step["operation"].as_str().unwrap().into(), bound(&step["start"])..bound(&step["end"]))).collect()
}
