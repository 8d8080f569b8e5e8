//! What only the inside can arrange: keys whose hashes collide, and messages that neither
//! side of ours would send.

use std::collections::{HashMap, VecDeque};
use std::io::{self, Read, Write};

use super::RemoteCollection;
use super::messages::{Command, KeyList, MAX_KEYS, Open, Opened};
use crate::backend::MemoryBackend;
use crate::codec::put_varint;
use crate::error::{Attempt, Stop};
use crate::record::Hasher;
use crate::sync::{Channel, NoticeKind, Request, Role};
use crate::{Collection, Mode, Replica, ServeOptions, Served, Session, Settings, Step};

/// A stream to a server that runs in the caller's thread.
struct Direct(Session<Served>, VecDeque<u8>);

impl Write for Direct {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.handle_input(bytes);
        while let Ok(Step::Send(reply)) = self.0.step() {
            self.1.extend(reply);
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Read for Direct {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.1.read(buffer)
    }
}

fn connect(mode: Mode, options: &ServeOptions) -> (Collection, RemoteCollection<Direct>) {
    let (replica, settings) = (Replica::open(MemoryBackend::new()).unwrap(), Settings::new(mode));
    let chunks = replica.create_collection("chunks", &settings).unwrap();
    let stream = Direct(Session::serve(&replica, options), VecDeque::new());
    (chunks, RemoteCollection::open(stream, "chunks", &settings).unwrap())
}

/// Two keys with one position, which is all of the hash that is sent to a small peer.
fn twins() -> [String; 2] {
    let mut seen = HashMap::new();
    let twin =
        |key: String| Some([seen.insert(Hasher::Fast.position(key.as_bytes()), key.clone())?, key]);
    (0..).map(|number: u32| format!("chunk {number}")).find_map(twin).unwrap()
}

#[test]
fn a_collision_never_claims_a_key_that_the_peer_lacks() {
    let [held, twin] = twins();
    let (chunks, mut remote) = connect(Mode::Content, &ServeOptions::default());
    chunks.put(&held, "").unwrap();
    chunks.put("other", "").unwrap();
    let mut ask = |keys: &[&str]| {
        let before = remote.round_trips();
        (remote.contains(keys).unwrap(), remote.round_trips() - before)
    };
    assert_eq!(ask(&[&held, "other", &held]), (vec![true; 3], 1));
    assert_eq!(ask(&[&twin, "other", "absent"]), (vec![false, true, false], 2));
    assert_eq!(ask(&[&twin, &held]), (vec![false, true], 2));
    chunks.put(&twin, "").unwrap();
    assert_eq!(ask(&[&twin, &held]), (vec![true, true], 1));
    assert_eq!(ask(&[&twin]), (vec![true], 2));
}

/// The server's complaint about a command.
fn complaint(
    (chunks, mut remote): (Collection, RemoteCollection<Direct>),
    command: impl AsyncFnOnce(&mut Channel) -> Attempt<()>,
) -> String {
    let refused = remote.talk(async |channel| {
        command(channel).await?;
        channel.receive::<u8>().await
    });
    assert_eq!(chunks.status().unwrap().records(), 0);
    assert!(remote.contains(&["key"]).unwrap_err().to_string().contains("connect again"));
    refused.unwrap_err().to_string()
}

#[test]
fn malformed_hashes_are_refused() {
    let packed = |gaps: &[u64]| {
        let mut out = Vec::new();
        gaps.iter().for_each(|&gap| put_varint(&mut out, gap));
        out
    };
    let cases = [
        (31, packed(&[1])),
        (65, packed(&[1])),
        (32, packed(&[1 << 32])),
        (64, packed(&[u64::MAX, 0])),
        (40, vec![0x80]),
        (40, packed(&vec![0; MAX_KEYS + 1])),
        (40, vec![0; 10 * MAX_KEYS + 1]),
    ];
    for (bits, gaps) in cases {
        let said = complaint(connect(Mode::Content, &ServeOptions::default()), async |channel| {
            channel.send(&Command::Hashes { bits }).await?;
            channel.send_blob(&gaps).await
        });
        assert!(said.contains("list of hashes"), "{said}");
    }
}

#[test]
fn a_list_of_keys_past_its_limits_is_refused() {
    for (count, length) in [(MAX_KEYS + 1, 1), (66, 64 << 10)] {
        let said = complaint(connect(Mode::Content, &ServeOptions::default()), async |channel| {
            channel.send(&Command::Keys).await?;
            let mut list = KeyList::default();
            for _ in 0..count {
                list.send(channel, &vec![0; length]).await?;
            }
            list.end(channel).await
        });
        assert!(said.contains("too many keys"), "{said}");
    }
}

#[test]
fn the_server_refuses_records_that_the_client_should_not_have_sent() {
    for (mode, read_only) in [(Mode::Content, true), (Mode::Versioned, false)] {
        let options = ServeOptions::default().read_only(read_only);
        let said = complaint(connect(mode, &options), async |channel| {
            channel.send(&Command::Send).await?;
            let mut list = KeyList::default();
            list.send(channel, b"key").await?;
            channel.send_blob(b"value").await?;
            list.end(channel).await
        });
        assert!(said.contains("does not take"), "{said}");
    }
}

#[test]
fn an_answer_about_records_that_were_not_sent_is_refused() {
    for (stored, numbers) in [(2_u64, &[][..]), (1, &[0_u32]), (0, &[1]), (0, &[0, 0])] {
        let left: Vec<_> = numbers.iter().map(|&number| (number, NoticeKind::Refused)).collect();
        let server = Session::start(Role::Server, |mut channel| async move {
            let lie = async {
                channel.receive::<(Request, Open)>().await?;
                channel.send(&Opened { records: 0, read_only: false }).await?;
                channel.receive::<Command>().await?;
                while KeyList::default().receive(&mut channel).await?.is_some() {
                    channel.receive_blob("a value", 10).await?;
                }
                channel.send(&stored).await?;
                channel.send_list(&left).await?;
                channel.end_turn().await;
                Ok(Served::default())
            };
            lie.await.map_err(Stop::into_error)
        });
        let (stream, content) = (Direct(server, VecDeque::new()), Settings::new(Mode::Content));
        let mut remote = RemoteCollection::open(stream, "chunks", &content).unwrap();
        let sent = remote.send(["key"], |_| Ok("value"));
        assert!(matches!(sent, Err(crate::Error::Protocol { .. })), "{sent:?}");
    }
}
