# shellcheck shell=bash
# Sourced by the scripts that compare this tree with the last release.

readonly RELEASED_COMMIT=37d5103

# Unpacks that release under target/, once, and prints where.
unpack_release() {
    local -r tree=$PWD/target/release-$RELEASED_COMMIT
    if [[ ! -d $tree ]]; then
        mkdir -p "$tree.part"
        git archive "$RELEASED_COMMIT" | tar --extract --directory="$tree.part"
        # It links the RocksDB of scripts/with-rocksdb, so it needs the same compression libraries.
        sed -i 's|^rocksdb = .*|rocksdb = "0.25"|' "$tree.part/Cargo.toml"
        mv "$tree.part" "$tree"
    fi
    echo "$tree"
}
