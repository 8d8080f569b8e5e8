//! Two replicas drift apart, and one sync repairs both. It keeps them in `data/`.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    // README begins
    use driftless::{Replica, SyncOptions};
    use driftless_sled::SledBackend;

    let a = Replica::open(SledBackend::open("data/a")?)?;
    let b = Replica::open(SledBackend::open("data/b")?)?;
    a.collection("users")?.put("ada", "1815")?;
    b.collection("users")?.put("alan", "1912")?;

    // Over a network, it is `a.sync(stream, ..)` here and `b.serve(stream, ..)` there.
    let report = a.sync_with(&b, &SyncOptions::default())?;
    println!("repaired {} records in {} round trips", report.repaired(), report.round_trips());
    assert_eq!(b.collection("users")?.get("ada")?, Some(b"1815".to_vec()));
    // README ends
    Ok(())
}
