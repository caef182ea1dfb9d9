//! Out-of-bounds, misaligned and uninitialised accesses.

use cudarc::driver::DevicePtr;

use crate::rig::{Rig, finds, launch, shape};

#[test]
fn a_global_access_past_either_end_is_found() {
    finds("out of bounds", [2, 32], "ld.global.u32 %r0, [%mine+4]; // BUG", ["+4", ""]);
    finds("out of bounds", [2, 32], "st.u32 [%mine+-4], %t; // BUG", ["+-4", ""]);
    finds(
        "out of bounds",
        [1, 3],
        "ld.global.v4.u32 {%r0, %r1, %r2, %r3}, [%data]; // BUG",
        ["v4.u32 {%r0, %r1,", "v2.u32 {"],
    );
}

#[test]
fn an_overrun_of_one_shared_array_does_not_pass_as_an_access_to_the_next() {
    finds("out of bounds", [1, 64], "st.shared.u32 [%slot+4], %t; // BUG", ["+4", ""]);
    finds("out of bounds", [1, 1], "st.shared.u32 [extra+64], %t; // BUG", ["+64", "+60"]);
}

#[test]
fn a_local_overrun_is_found() {
    finds("out of bounds", [1, 32], ".local .align 4 .b8 own[8]; st.local.u32 [own+8], %t; // BUG", ["+8", "+4"]);
}

#[test]
fn a_pointer_into_another_space_is_found() {
    let body = "cvt.u64.u32 %d0, %slot; cvta.shared.u64 %d0, %d0; st.global.u32 [%d0], %t; // BUG";
    finds("out of bounds", [1, 32], body, ["st.global", "st"]);
}

#[test]
fn a_use_after_free_is_found() {
    let rig = Rig::new();
    let freed = rig.stream.alloc_zeros::<u32>(1).unwrap().device_ptr(&rig.stream).0;
    let data = rig.stream.alloc_zeros(1).unwrap();
    let kernel = rig.kernel(&format!("mov.u64 %d0, {freed}; ld.global.u32 %r0, [%d0];"));
    launch(&rig.stream, &kernel, shape(1, 1), &data).unwrap();
    assert!(rig.stream.synchronize().is_err());
    rig.expect_finding(&["out of bounds", "in no live allocation"]);
}

#[test]
fn a_copy_past_the_end_is_found() {
    let rig = Rig::new();
    let data = rig.stream.alloc_zeros::<u32>(4).unwrap();
    // SAFETY: the simulator contains the fault.
    assert!(unsafe { cudarc::driver::result::memcpy_htod_sync(data.device_ptr(&rig.stream).0, &[0_u32; 5]) }.is_err());
    rig.expect_finding(&["out of bounds: a copy: 20 bytes at offset 0 of the 16-byte allocation"]);
}

#[test]
fn an_allocation_larger_than_the_machine_can_be_filled_and_used() {
    const WORDS: usize = 15 << 30;
    let rig = Rig::new();
    rig.gpu.set_memory(80 << 30);
    // SAFETY: the memset covers all but the first and last bytes, which are not read.
    let data = unsafe {
        let data = rig.stream.alloc::<u32>(WORDS).unwrap();
        let start = data.device_ptr(&rig.stream).0;
        cudarc::driver::result::memset_d8_async(start + 1, 0xff, 4 * WORDS - 2, rig.stream.cu_stream()).unwrap();
        data
    };
    let kernel = rig.kernel("mad.wide.u32 %d0, 0x40000000, 20, %mine; red.global.add.u32 [%d0], 3;");
    launch(&rig.stream, &kernel, shape(1, 2), &data).unwrap();
    let words = |start: usize| rig.stream.clone_dtoh(&data.slice(start..start + 4)).unwrap();
    assert_eq!([words(1), words((5 << 30) - 1), words(WORDS - 5)], [[!0; 4], [!0, 2, 2, !0], [!0; 4]]);
}

#[test]
fn a_misaligned_access_is_found() {
    finds("misaligned", [1, 8], "ld.global.v2.u32 {%r0, %r1}, [%data+4]; // BUG", ["+4", "+8"]);
    finds("misaligned", [1, 1], "st.shared.u32 [tile+2], %t; // BUG", ["+2", "+4"]);
}

#[test]
fn reading_unwritten_shared_or_local_memory_is_found() {
    let shared = "st.shared.u16 [%slot], 1;\n ld.shared.u32 %r0, [%slot]; // BUG";
    finds("uninitialised", [1, 32], shared, ["u16", "u32"]);
    finds(
        "uninitialised",
        [1, 1],
        "/* clear */ atom.shared.add.u32 %r0, [tile], 1; // BUG",
        ["/* clear */", "st.shared.u32 [tile], 0;"],
    );
    let local = ".local .align 4 .b8 own[8]; st.local.u32 [own], %t;\n ld.local.u32 %r0, [own+4]; // BUG";
    finds("uninitialised", [1, 32], local, ["+4", ""]);
}

#[test]
fn a_block_does_not_inherit_the_shared_memory_of_the_one_before() {
    let body = "atom.global.add.u32 %r0, [%data], 1; setp.eq.u32 %p0, %r0, 0;
        @%p0 st.shared.u32 [tile], 1;
        ld.shared.u32 %r0, [tile]; // BUG";
    finds("uninitialised", [2, 1], body, ["@%p0", ""]);
}

#[test]
fn unwritten_global_memory_stays_unwritten_through_a_copy() {
    let rig = Rig::new();
    // SAFETY: the simulator contains the fault.
    let (mut first, mut second) = unsafe { (rig.stream.alloc::<u32>(600).unwrap(), rig.stream.alloc(600).unwrap()) };
    rig.stream.memcpy_htod(&[7; 301], &mut first).unwrap();
    rig.stream.memcpy_dtod(&first, &mut second).unwrap();
    let kernel = rig.kernel("ld.global.u32 %r0, [%mine];");
    launch(&rig.stream, &kernel, shape(301, 1), &second).unwrap();
    assert_eq!(rig.stream.clone_dtoh(&second.slice(..301)).unwrap(), [7; 301]);
    launch(&rig.stream, &kernel, shape(302, 1), &second).unwrap();
    assert!(rig.stream.synchronize().is_err());
    rig.expect_finding(&["uninitialised: kernel `k`", "block (301, 0, 0)", "offset 1204 of the 2400-byte allocation"]);
    assert!(rig.stream.clone_dtoh(&second).is_err());
    rig.expect_finding(&["uninitialised: a copy: the host gets 1196 bytes at offset 1204"]);
}
