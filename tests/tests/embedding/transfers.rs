//! Sending records to a peer and fetching them, with no replica on this side.

use driftless::backend::MemoryBackend;
use driftless::limits::MAX_VALUE_BYTES;
use driftless::{Error, Hooks, Mode, NoticeKind, Replica, Result, ServeOptions, Settings};
use driftless_tests::{Node, Notices, assert_equal, contents, in_memory, key, value};

use crate::support::{Rows, numbered, on_pairs, remotely, with_remote, write_bare};

/// Gives each key its own bytes as a value.
fn echo<K: AsRef<[u8]>>(key: &K) -> Result<Vec<u8>> {
    Ok(key.as_ref().to_vec())
}

#[test]
fn only_the_missing_records_are_read_and_all_come_back() {
    on_pairs(Mode::Content, |repository, same| {
        repository.fill(0..1000);
        let mut rows = numbered(500..4000);
        rows.extend([(b"empty".to_vec(), Vec::new()), (b"large".to_vec(), vec![1; 9 << 20])]);
        let list: Vec<_> = rows.keys().collect();
        with_remote(repository, |remote| {
            let (missing, mut reads) = (remote.missing(&list).unwrap(), 0);
            let read = |key: &&&Vec<u8>| {
                reads += 1;
                Result::<_>::Ok(&rows[**key])
            };
            let sent = remote.send(missing, read).unwrap();
            assert_eq!((sent.moved(), sent.left(), reads), (3002, &[][..], 3002));
            assert_eq!(remote.missing(&list).unwrap().len(), 0);

            let mut restored = Rows::new();
            let fetched = remote.fetch(list.iter().copied().chain([&key(9999)]), |key, value| {
                restored.extend(value.map(|value| (key.clone(), value)));
                Result::<_>::Ok(())
            });
            assert_eq!(fetched.unwrap().moved(), 3502);
            assert!(restored == rows);
        });
        same.fill(0..500);
        rows.iter().for_each(|(key, value)| same.users.put(key, value).unwrap());
        assert_equal(&repository.users, &same.users);
    });
}

#[test]
fn a_send_names_what_the_validator_refused_and_never_overwrites() {
    on_pairs(Mode::Content, |repository, _| {
        repository.users.put("taken", "by another value").unwrap();
        repository.users.put("same", "same").unwrap();
        repository.users.set_hooks(Hooks::default().validator(|key, _| key != b"bad"));
        let notices = Notices::default();
        let server = (&repository.replica, ServeOptions::default().on_notice(notices.listener()));
        let (sent, served) = remotely(server, repository.users.settings(), |remote| {
            remote?.send(["new", "bad", "new", "same", "taken", "last"], echo)
        });
        let sent = sent.unwrap();
        assert_eq!((sent.moved(), served.unwrap().repaired()), (2, 2));
        let left = [("bad".into(), NoticeKind::Refused), ("taken".into(), NoticeKind::Conflict)];
        assert_eq!(sent.left(), left);
        assert_eq!(notices.keys(NoticeKind::Refused), [b"bad"]);
        assert_eq!(repository.users.get("taken").unwrap().unwrap(), b"by another value");
        assert_eq!(contents(&repository.users).len(), 4);
    });
}

#[test]
fn a_refusal_is_named_in_a_send_of_many_commands() {
    let repository = Node::new(Mode::Content);
    repository.users.set_hooks(Hooks::default().validator(|key, _| !key.ends_with(b"33333")));
    let sent = with_remote(&repository, |remote| remote.send((0..40_000).map(key), echo).unwrap());
    assert_eq!((sent.moved(), sent.left()), (39_999, &[(key(33_333), NoticeKind::Refused)][..]));
}

#[test]
fn a_failure_of_the_callers_keeps_what_came_before_and_the_connection() {
    let repository = Node::new(Mode::Content);
    with_remote(&repository, |remote| {
        let read = |key: &&str| if *key == "c" { Err(Error::Cancelled) } else { echo(key) };
        assert!(matches!(remote.send(["a", "b", "c", "d"], read), Err(Error::Cancelled)));
        let mut visits = 0;
        let fetched = remote.fetch(["a", "b"], |_, _| {
            visits += 1;
            Err(Error::Cancelled)
        });
        assert!(matches!((fetched, visits), (Err(Error::Cancelled), 1)));
        assert_eq!(remote.missing(&["a", "b", "c", "d"]).unwrap(), [&"c", &"d"]);
    });
}

#[test]
fn a_send_creates_its_collection_unless_that_is_forbidden() {
    let (replica, content) = (in_memory(), Settings::new(Mode::Content));
    let send = |options, settings| {
        let sent = remotely((&replica, options), settings, |remote| remote?.send(["key"], echo)).0;
        sent.map(|sent| sent.moved()).map_err(|error| error.to_string())
    };
    let versioned = Settings::default();
    assert!(
        send(ServeOptions::default().read_only(true), &content).unwrap_err().contains("read-only")
    );
    assert!(send(ServeOptions::default(), &versioned).unwrap_err().contains("content collection"));
    assert!(replica.collections().unwrap().is_empty());
    assert_eq!(send(ServeOptions::default(), &content), Ok(1));
    replica.drop_collection("users").unwrap();
    assert!(send(ServeOptions::default(), &content).unwrap_err().contains("was dropped"));
}

#[test]
fn a_damaged_chunk_is_withheld_and_the_next_backup_mends_it() {
    let backend = MemoryBackend::new();
    let repository = Node::on(Replica::open(backend.clone()).unwrap(), Mode::Content);
    repository.fill(0..3);
    write_bare(&backend, "users", &[(key(1), b"rotten".to_vec())].into());
    with_remote(&repository, |remote| {
        let (list, mut values) = ([0, 1, 2].map(key), Vec::new());
        let fetched = remote.fetch(&list, |_, value| {
            values.push(value);
            Result::<_>::Ok(())
        });
        assert_eq!(fetched.unwrap().left(), [(key(1), NoticeKind::Damaged)]);
        assert_eq!(values, [Some(value(0)), None, Some(value(2))]);

        let missing = remote.missing(&list).unwrap();
        assert_eq!(remote.send(missing, |_| Result::<_>::Ok(value(1))).unwrap().moved(), 1);
    });
    assert_equal(&repository.users, &Node::holding(0..3).users);
}

#[test]
fn a_value_past_the_limit_is_named_and_the_rest_are_sent() {
    let read =
        |key: &&str| Result::<_>::Ok(vec![0; if *key == "huge" { MAX_VALUE_BYTES + 1 } else { 1 }]);
    let sent = with_remote(&Node::new(Mode::Content), |remote| {
        remote.send(["a", "huge", "b"], read).unwrap()
    });
    assert_eq!((sent.moved(), sent.left()), (2, &[("huge".into(), NoticeKind::TooLarge)][..]));
}
