#!/usr/bin/env bash
# Turns cargo's static library into one object whose only global symbols are grand_*. Cargo's also defines those of
# Rust's standard library, which clash with any other Rust library in the same program.
#
#   seal.sh FROM.a TO.a
set -euo pipefail

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# readelf, since nm hands objects that embed bitcode to whichever LLVM plugin is installed.
mapfile -t roots < <(readelf --wide --symbols "$1" | awk '$5 == "GLOBAL" && $7 != "UND" && $8 ~ /^grand_/ { print "-u" $8 }')

# Section groups are dissolved, or the host's linker would keep only one library's group of each name.
ld --relocatable --gc-sections --force-group-allocation "${roots[@]}" "$1" -o "$work/grand.o"

# ld still lists what only the discarded code used, and no longer as weak, though an older glibc lacks some of it.
readelf --wide --symbols "$work/grand.o" | awk '$7 == "UND" && $8 { print $8 }' >"$work/undefined"
objcopy --wildcard --keep-global-symbol='grand_*' --strip-unneeded-symbols="$work/undefined" \
    --strip-debug --remove-section='.llvm*' "$work/grand.o"

ar crsD "$work/libgrand.a" "$work/grand.o"
install -m 644 "$work/libgrand.a" "$2"
