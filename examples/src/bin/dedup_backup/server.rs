//! Answers the client's three requests.

use std::io::{self, BufRead, BufReader, BufWriter, Read, Write};
use std::net::{TcpListener, TcpStream};

use driftless::ServeOptions;
use driftless_examples::Result;

use crate::repository::Repository;
use crate::wire;

pub(crate) fn serve(database: &str) -> Result<()> {
    let repository = Repository::open(database)?;
    let listener = TcpListener::bind("127.0.0.1:0")?;
    writeln!(io::stdout(), "{}", listener.local_addr()?)?;
    driftless_examples::accept(&listener, |mut stream| {
        let mut request = [0];
        stream.read_exact(&mut request)?;
        match request[0] {
            wire::ASK => ask(&repository, stream),
            wire::STORE => store(&repository, &stream),
            wire::READ => read(&repository, &stream),
            _ => Err("that is no request of dedup_backup".into()),
        }
    })
}

fn ask(repository: &Repository, stream: TcpStream) -> Result<()> {
    // Only the repository may say where a chunk lies, so no client writes to the index.
    let options = ServeOptions::default().collections([wire::INDEX]).read_only(true);
    Ok(repository.replica.serve(stream, &options).map(drop)?)
}

fn store(repository: &Repository, mut stream: &TcpStream) -> Result<()> {
    let (mut chunks, mut packer) = (BufReader::new(stream), repository.packer());
    loop {
        let chunk = wire::receive(&mut chunks)?;
        if chunk.is_empty() {
            packer.seal()?;
            return wire::send(&mut stream, &[]).map(drop);
        }
        packer.add(&chunk)?;
    }
}

fn read(repository: &Repository, stream: &TcpStream) -> Result<()> {
    let (mut requests, mut answers) = (BufReader::new(stream), BufWriter::new(stream));
    while !requests.fill_buf()?.is_empty() {
        for id in wire::receive(&mut requests)?.as_chunks().0 {
            wire::send(&mut answers, &repository.read(id)?.unwrap_or_default())?;
        }
        answers.flush()?;
    }
    Ok(())
}
