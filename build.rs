//! Tells the linker how to name and keep the shared library.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    // Not `rustc-cdylib-link-arg`, which cargo also passes to the shared libraries of dependent crates.
    if std::env::var("CARGO_CFG_TARGET_OS").is_ok_and(|os| os == "linux") {
        println!("cargo::rustc-link-arg=-Wl,-soname,libgrand.so.1");
        // The thread pool outlives every handle, so `dlclose` must not unmap its code.
        println!("cargo::rustc-link-arg=-Wl,-z,nodelete");
    }
}
