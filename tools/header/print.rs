//! Prints the C header of `src/ffi`. `make header` runs it from the root of the repository.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let config = cbindgen::Config::from_file("cbindgen.toml")?;
    cbindgen::Builder::new().with_config(config).with_src("src/ffi/mod.rs").generate()?.write(std::io::stdout());
    Ok(())
}
