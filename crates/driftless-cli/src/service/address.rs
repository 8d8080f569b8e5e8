//! The address on which a flag says to listen.

/// An address without a host is loopback, never every interface.
pub(super) fn parse(text: &str) -> Result<String, &'static str> {
    let text = text.strip_prefix("tcp://").unwrap_or(text);
    let (host, port) = text.rsplit_once(':').unwrap_or(("", text));
    let port = port.parse::<u16>().ok().filter(|_| !host.contains(['/', ' ', '@']));
    let port = port.ok_or("give HOST:PORT or a PORT, as in 127.0.0.1:7411")?;
    Ok(format!("{}:{port}", if host.is_empty() { "127.0.0.1" } else { host }))
}
