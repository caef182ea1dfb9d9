//! The edge cases of single instructions. Expected values are worked out from the PTX manual's definitions.

use crate::rig::{Rig, module};

/// Each case leaves its result in `%r0`, `%d0`, `%h0` or `%p0`: whichever its last instruction writes.
#[track_caller]
fn check(cases: &[(&str, u64)]) {
    let rig = Rig::new();
    for &(code, expected) in cases {
        let store = match code.rsplit(';').next().unwrap().split_whitespace().nth(1).unwrap() {
            "%d0," => "st.global.u64 [%data], %d0;",
            "%h0," => "st.global.u16 [%data], %h0;",
            "%p0," => "selp.u32 %r0, 1, 0, %p0; st.global.u32 [%data], %r0;",
            _ => "st.global.u32 [%data], %r0;",
        };
        let words = rig.run(&format!("setp.ne.u32 %p3, %t, 0; @%p3 ret; {code}; {store}"), 1, 2);
        assert_eq!(u64::from(words[0]) | u64::from(words[1]) << 32, expected, "{code}");
    }
}

#[test]
fn integer_arithmetic_wraps_extends_and_clamps_shifts() {
    check(&[
        ("add.s64 %d0, 0xffffffff, 1", 1 << 32),
        ("sub.s16 %h0, 0, 1", 0xffff),
        ("mul.hi.s32 %r0, -2, 3", 0xffff_ffff),
        ("mul.hi.u64 %d0, -1, 16", 15),
        ("mul.wide.s32 %d0, -2, 3", -6_i64 as u64),
        ("mul.wide.u16 %r0, -1, 2", 0x1_fffe),
        ("mad.wide.u32 %d0, -1, 2, 2", 1 << 33),
        ("div.s32 %r0, -7, 2", -3_i32 as u32 as u64),
        ("rem.s32 %r0, -7, 2", 0xffff_ffff),
        ("min.s32 %r0, -1, 1", 0xffff_ffff),
        ("min.u32 %r0, -1, 1", 1),
        ("max.s16 %h0, 0x8000, 1", 1),
        ("abs.s32 %r0, -5", 5),
        ("sad.u32 %r0, 3, 10, 1", 8),
        ("shl.b32 %r0, 1, 32", 0),
        ("shr.s32 %r0, -8, 40", 0xffff_ffff),
        ("add.s16 %h1, 0xffff, 3; shr.u16 %h0, %h1, 1", 1),
        ("shr.u64 %d0, -1, 60", 15),
        ("dp4a.s32.s32 %r0, 0xff020304, 0x02020202, 1", 17),
        ("dp4a.u32.u32 %r0, 0xff020304, 0x02020202, 1", 529),
        ("dp4a.u32.s32 %r0, 0xff, 0xff, 256", 1),
        ("dp2a.hi.s32.u32 %r0, 0xffff0100, 0xff020000, 1", 258),
        ("vabsdiff4.u32.u32.u32 %r0, 0x00ff0510, 0xff000a01, 0", 0xffff_050f),
        ("vabsdiff4.s32.s32.s32 %r0, 0x8001, 0x7fff, 0", 0xff02),
        ("vabsdiff4.u32.u32.u32.add %r0, 0x0510, 0x0a01, 1", 21),
    ]);
}

#[test]
fn bit_instructions_handle_empty_and_overhanging_fields() {
    check(&[
        ("popc.b64 %r0, -1", 64),
        ("clz.b32 %r0, 0", 32),
        ("brev.b32 %r0, 6", 0x6000_0000),
        ("bfind.u32 %r0, 0", 0xffff_ffff),
        ("bfind.s32 %r0, -5", 2),
        ("bfind.shiftamt.u32 %r0, 4", 29),
        ("bfe.u32 %r0, 0xabcd, 4, 8", 0xbc),
        ("bfe.s32 %r0, 0xabcd, 4, 8", 0xffff_ffbc),
        ("bfe.s32 %r0, 0x80000000, 28, 8", 0xffff_fff8),
        ("bfe.s32 %r0, -1, 4, 0", 0),
        ("bfi.b64 %d0, 0x1ab, 1, 32, 8", 0xab_0000_0001),
        ("prmt.b32 %r0, 0x33221180, 0x77665544, 0x8741", 0xff77_4411),
        ("shf.l.wrap.b32 %r0, 0x80000000, 1, 33", 3),
        ("shf.r.clamp.b32 %r0, 1, 2, 40", 2),
        ("lop3.b32 %r0, 0xf0, 0xcc, 0xaa, 0x6a", 0x6a),
        ("fns.b32 %r0, 0xaa, 0, 3", 5),
        ("fns.b32 %r0, 0xaa, 6, -2", 3),
        ("mov.b32 {%h1, %h2}, 0x12345678; mov.b32 %r0, {%h2, %h1}", 0x5678_1234),
        ("mov.b64 {%r1, %r2}, 0x100000002; mov.b64 %d0, {%r2, %r1}", 0x2_0000_0001),
    ]);
}

#[test]
fn float_arithmetic_rounds_once_and_treats_nan_as_a_gpu_does() {
    check(&[
        ("fma.rn.f32 %r0, 0f3F800001, 0f3F800001, 0fBF800002", 0x2880_0000),
        ("sub.f32 %r0, 0f7F800000, 0f7F800000", 0x7fff_ffff),
        ("min.f32 %r0, 0f7FFFFFFF, 0f3F800000", 0x3f80_0000),
        ("min.f32 %r0, 0f00000000, 0f80000000", 0x8000_0000),
        ("rsqrt.approx.f32 %r0, 0f40800000", 0x3f00_0000),
        ("sqrt.approx.ftz.f32 %r0, 0f00000001", 0),
        ("div.rn.f64 %d0, 0d3FF0000000000000, 0d4008000000000000", (1.0_f64 / 3.0).to_bits()),
        ("sub.f16x2 %r0, 0x42004000, 0x3c004200", 0x4000_bc00),
        ("fma.rn.f16x2 %r0, 0x40003c01, 0x42003c01, 0x3c00bc02", 0x4700_0010),
        ("mul.f16 %h0, 0x7bff, 0x4000", 0x7c00),
        ("setp.ne.f32 %p0, 0f7FFFFFFF, 0f00000000", 0),
        ("setp.neu.f32 %p0, 0f7FFFFFFF, 0f00000000", 1),
        ("setp.geu.f32 %p0, 0f7FFFFFFF, 0f00000000", 1),
        ("setp.gtu.f32 %p0, 0f00000000, 0f00000000", 0),
        ("setp.leu.f32 %p0, 0f3F800000, 0f00000000", 0),
        ("setp.ltu.f32 %p0, 0f00000000, 0f3F800000", 1),
        ("setp.nan.f64 %p0, 0d7FF8000000000000, 0d0000000000000000", 1),
        ("setp.lt.s64 %p1|%p2, -1, 0; setp.ge.or.u32 %p0, 1, 2, %p2", 0),
    ]);
}

#[test]
fn conversions_round_saturate_and_extend() {
    check(&[
        ("cvt.s64.s32 %d0, -1", u64::MAX),
        ("cvt.u64.u32 %d0, -1", 0xffff_ffff),
        ("cvt.s32.s8 %r0, 0x180", 0xffff_ff80),
        ("cvt.u32.u16 %r0, -1", 0xffff),
        ("cvt.u32.u64 %r0, 0x500000006", 6),
        ("cvt.sat.u8.s32 %r0, 300", 255),
        ("cvt.rni.s32.f32 %r0, 0f40200000", 2),
        ("cvt.rmi.f32.f32 %r0, 0fBF000000", 0xbf80_0000),
        ("cvt.rzi.u32.f32 %r0, 0fBF800000", 0),
        ("cvt.rzi.s32.f32 %r0, 0f7F800000", 0x7fff_ffff),
        ("cvt.rn.f32.u32 %r0, 0x1000001", 0x4b80_0000),
        ("cvt.rn.f32.s16 %r0, 0xffff", 0xbf80_0000),
        ("cvt.sat.f32.f32 %r0, 0f40000000", 0x3f80_0000),
        ("cvt.f32.f16 %r0, 0x8001", 0xb380_0000),
        ("cvt.f32.f16 %r0, 0x7c00", 0x7f80_0000),
        ("cvt.rn.f16.f32 %h0, 0f3F801000", 0x3c00),
        ("cvt.rn.f16.f64 %h0, 0d3FF0020000000001", 0x3c01),
    ]);
}

#[test]
fn loads_extend_and_atomics_update_by_their_type() {
    let after = |atomic: &str| format!("st.shared.u64 [tile], 5; {atomic}; ld.shared.u64 %d0, [tile]");
    check(&[
        ("st.shared.u8 [tile], 0x80; ld.shared.s8 %r0, [tile]", 0xffff_ff80),
        ("st.shared.u32 [tile], -2; ld.shared.s32 %d0, [tile]", -2_i64 as u64),
        ("st.shared.v2.u16 [tile], {1, 2}; ld.shared.u32 %d0, [tile]", 0x2_0001),
        (".const .align 4 .b8 table[4] = {1, 2}; ld.const.u32 %r0, [table]", 0x201),
        ("st.shared.u32 [tile], 5; atom.shared.exch.b32 %r0, [tile], 1", 5),
        (&after("atom.shared.min.s32 %r1, [tile], -1"), 0xffff_ffff),
        (&after("atom.shared.min.u32 %r1, [tile], -1"), 5),
        (&after("atom.shared.add.u32 %r1, [tile], -1"), 4),
        (&after("atom.shared.max.u64 %d1, [tile], 0x100000000"), 1 << 32),
        (&after("atom.shared.cas.b64 %d1, [tile], 5, -1"), u64::MAX),
        (&after("atom.shared.cas.b32 %r1, [tile], 4, 9"), 5),
        (&after("atom.shared.inc.u32 %r1, [tile], 5"), 0),
        (&after("red.shared.or.b32 [tile], 2"), 7),
    ]);
}

#[test]
fn an_unknown_instruction_or_modifier_fails_the_load_even_if_it_never_runs() {
    let rig = Rig::new();
    for opcode in ["frobnicate.u32", "add.cc.u32", "add.rz.f32", "add.bf16"] {
        let text = module("", &format!("ret; {opcode} %r0, %r1, %r2;"));
        let line = text.lines().position(|line| line.contains(opcode)).unwrap() + 1;
        assert!(rig.load(&text).is_err());
        rig.expect_finding(&[&format!("invalid PTX: kernel `k`, line {line}: `{opcode}`: unknown instruction")]);
    }
    assert!(rig.load(&module(".extern .func missing();", "call.uni missing, ();")).is_err());
    rig.expect_finding(&["function `missing` is not defined"]);
}
