//! What clients and servers share below the protocol: the socket options, and the line of
//! text by which a server says why it is closing.

use std::io;

use tokio::net::TcpStream;

/// The first byte of every TLS connection.
pub(crate) const TLS_HANDSHAKE: u8 = 0x16;

/// Stands where a message would begin. It is text so that whoever tries the port by hand can read it.
const REFUSAL: &str = "refused by driftless: ";

pub(crate) fn refusal(reason: &str) -> String {
    format!("{REFUSAL}{reason}\n")
}

/// The reason, if an answer that begins with `bytes` is a refusal. It comes from
/// outside, so it is cut short and only printable characters pass.
pub(crate) fn refusal_in(bytes: &[u8]) -> Option<String> {
    let line = bytes.strip_prefix(REFUSAL.as_bytes())?.iter().take_while(|&&byte| byte != b'\n');
    let printable = |&byte: &u8| if matches!(byte, b' '..=b'~') { char::from(byte) } else { '?' };
    Some(line.take(200).map(printable).collect())
}

/// Whether a stream that begins with `bytes` may speak the protocol, whose preamble is its name.
pub(crate) fn may_be_peer(bytes: &[u8]) -> bool {
    bytes.iter().zip(b"driftless").all(|(got, due)| got == due)
}

pub(crate) fn tune(socket: &TcpStream) -> io::Result<()> {
    // The kernel would otherwise take megabytes at once, and a peer that is slowly
    // reading them would look silent.
    #[cfg(target_os = "linux")]
    let _ = socket2::SockRef::from(socket).set_tcp_notsent_lowat(64 << 10);
    socket.set_nodelay(true)
}

/// Whether the other side went away, as opposed to objecting.
pub(crate) fn is_hang_up(error: &io::Error) -> bool {
    use io::ErrorKind::{BrokenPipe, ConnectionAborted, ConnectionReset, UnexpectedEof};
    matches!(error.kind(), BrokenPipe | ConnectionAborted | ConnectionReset | UnexpectedEof)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_refusal_cannot_drive_the_terminal() {
        assert_eq!(refusal_in(refusal("a\x1b[2Jb\nc").as_bytes()).unwrap(), "a?[2Jb");
        assert_eq!(refusal_in(b"anything else"), None);
    }
}
