//! Tells a peer's address, well formed or not, from the path of a directory.

use std::net::{IpAddr, Ipv4Addr};
use std::path::Path;

use anyhow::{Result, bail};

use crate::escape;

/// A lower number after a colon is more likely the minutes of a time, as in `backup-12:30`.
const MIN_PORT: u16 = 1024;

const SERVER: &str = "for a server write tcp://";

/// How much a path looks like an address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Likeness {
    /// It ends in a colon and a number.
    Faint,
    /// It names a host, but a directory may well be named after one.
    Strong,
    /// Nobody means a directory by it.
    Certain,
}

/// What to write instead of a path that does not exist, if an address may have been meant.
pub(super) fn advice(path: &Path) -> Option<String> {
    let (_, advice) = classify(&path.to_string_lossy())?;
    Some(format!("{advice} (only sync, diff, estimate and --peer take an address)"))
}

/// Whatever creates a directory that the user named calls this first. A leading `./` makes any name
/// a path.
///
/// # Errors
/// If `path` does not exist, and can only be meant as an address.
pub(crate) fn check_new_name(path: &Path) -> Result<()> {
    let text = path.to_string_lossy();
    match classify(&text).filter(|_| !path.exists()) {
        Some((Likeness::Certain, _)) => bail!(
            "{text} looks like an address, and this command makes a directory on this machine: \
             run it on the other one, or for a directory of this name write ./{text}"
        ),
        Some((Likeness::Strong, _)) => tracing::warn!(
            "{} looks like an address, but is taken for a directory on this machine",
            escape::message(&text)
        ),
        Some((Likeness::Faint, _)) | None => {}
    }
    Ok(())
}

fn classify(text: &str) -> Option<(Likeness, String)> {
    let over_ssh = |host: &str, dir: &str| {
        format!("over ssh write \"exec:ssh {host} driftless serve {dir} --stdio\"")
    };
    let certain = |advice| Some((Likeness::Certain, advice));
    let first_word = text.split([':', '/', ' ']).next()?;
    let rest = &text[first_word.len()..];
    let word = first_word.to_ascii_lowercase();
    if text.starts_with(['.', '/']) {
        None
    } else if word == "tcp" && (rest.starts_with(':') || rest.starts_with("//")) {
        certain(format!("{SERVER}HOST:PORT"))
    } else if word == "exec" && rest.starts_with(':') || rest.contains(" --stdio") {
        certain("for a command write \"exec:COMMAND\"".into())
    } else if rest.starts_with("://") {
        certain(format!("{SERVER}HOST:PORT, and {}", over_ssh("HOST", "DIR")))
    } else if text.parse::<Ipv4Addr>().is_ok() {
        Some((Likeness::Strong, format!("{SERVER}{text}:7411")))
    } else if let Some(likeness) = as_host_and_port(text) {
        Some((likeness, format!("{SERVER}{text}")))
    } else {
        // As scp and rsync name a directory elsewhere. One letter is a drive of Windows.
        let dir = rest.strip_prefix(':').filter(|_| word.len() > 1)?;
        let is_remote = dir.starts_with(['/', '~']) || word.contains('@');
        certain(over_ssh(first_word, dir)).filter(|_| is_remote)
    }
}

fn as_host_and_port(text: &str) -> Option<Likeness> {
    let (host, port) = text.rsplit_once(':')?;
    let port = port.parse::<u16>().ok()?;
    let is_name = host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_".contains(&byte));
    if host == "localhost" || host.trim_matches(['[', ']']).parse::<IpAddr>().is_ok() {
        Some(Likeness::Strong)
    } else {
        is_name.then_some(if port >= MIN_PORT { Likeness::Strong } else { Likeness::Faint })
    }
}

#[cfg(test)]
mod tests {
    use super::Likeness::{Certain, Faint, Strong};
    use super::*;

    #[test]
    fn each_way_to_mistype_an_address_gets_the_form_that_was_meant() {
        let cases = [
            ("tcp://db2:7411", Certain, "tcp://HOST:PORT"),
            ("tcp:/db2:7411", Certain, "tcp://HOST:PORT"),
            ("tcp:db2:7411", Certain, "tcp://HOST:PORT"),
            ("TCP//db2:7411", Certain, "tcp://HOST:PORT"),
            ("https://db2", Certain, "tcp://HOST:PORT"),
            ("ssh://db2/data", Certain, "exec:ssh HOST"),
            ("db2:7411", Strong, "tcp://db2:7411"),
            ("db2:80", Faint, "tcp://db2:80"),
            ("localhost:80", Strong, "tcp://localhost:80"),
            ("[::1]:80", Strong, "tcp://[::1]:80"),
            ("127.0.0.1", Strong, "tcp://127.0.0.1:7411"),
            ("exec:ssh db2", Certain, "exec:COMMAND"),
            ("ssh db2 driftless serve /data --stdio", Certain, "exec:COMMAND"),
            ("db2:/data", Certain, "exec:ssh db2 driftless serve /data --stdio"),
            ("ada@db2:data", Certain, "exec:ssh ada@db2 driftless serve data --stdio"),
        ];
        for (text, likeness, meant) in cases {
            let (found, advice) = classify(text).expect(text);
            assert!(found == likeness && advice.contains(meant), "{text}: {found:?}, {advice}");
        }
    }

    #[test]
    fn an_ordinary_path_gets_none() {
        let paths = ["", "a", "tcp", "tcp/a", "exec", "./db2:7411", "/a://b", "a/b:7411", "C:/a"];
        for text in paths.into_iter().chain(["2030-01-01T12:30:00", "my data"]) {
            assert_eq!(classify(text), None, "{text}");
        }
    }
}
