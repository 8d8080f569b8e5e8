//! For a build against a shared RocksDB library: refuses one of another version, and lets the
//! program find it when it runs. The bindings come from the headers of one version, and another
//! library may link and then misread what it is given.

use std::env;
use std::path::Path;

/// That of `librocksdb-sys` in Cargo.lock. scripts/install-prebuilt reads this line.
const ROCKSDB: &str = "11.8.1";

fn main() {
    for variable in ["ROCKSDB_LIB_DIR", "ROCKSDB_STATIC", "ROCKSDB_COMPILE"] {
        println!("cargo::rerun-if-env-changed={variable}");
    }
    let is_compiled = env::var("ROCKSDB_COMPILE")
        .is_ok_and(|value| value == "1" || value.eq_ignore_ascii_case("true"));
    let is_shared = env::var_os("CARGO_FEATURE_ROCKSDB").is_some()
        && env::var_os("ROCKSDB_STATIC").is_none()
        && !is_compiled;
    let Some(dir) = env::var_os("ROCKSDB_LIB_DIR").filter(|_| is_shared) else { return };
    let dir = Path::new(&dir);
    let names = ["librocksdb.so", "librocksdb.dylib"];
    let Some(library) = names.into_iter().map(|name| dir.join(name)).find(|path| path.exists())
    else {
        return;
    };
    println!("cargo::rerun-if-changed={}", library.display());
    match version_of(&library) {
        Some(version) if version == ROCKSDB => {
            println!("cargo::rustc-link-arg=-Wl,-rpath,{}", dir.display());
        }
        found => println!(
            "cargo::error={library:?} is RocksDB {}, and driftless needs exactly {ROCKSDB}; \
             scripts/install-prebuilt fetches that one",
            found.as_deref().unwrap_or("of an unknown version")
        ),
    }
}

/// The library is a link to a file such as `librocksdb.so.7.8.3` or `librocksdb.7.8.3.dylib`.
fn version_of(library: &Path) -> Option<String> {
    let file = library.canonicalize().ok()?;
    let parts = file.file_name()?.to_str()?.split('.');
    let numbers: Vec<_> = parts.filter(|part| part.parse::<u32>().is_ok()).collect();
    (!numbers.is_empty()).then(|| numbers.join("."))
}
