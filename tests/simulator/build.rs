//! Gives the library the driver's name, so that once it is loaded by path it also answers to `dlopen("libcuda.so")`.

fn main() {
    println!("cargo::rustc-cdylib-link-arg=-Wl,-soname,libcuda.so");
    println!("cargo::rerun-if-changed=build.rs");
}
