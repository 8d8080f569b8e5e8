//! Answers a connection's calls with a function of the application's.

use std::fmt;
use std::pin::Pin;

use tokio::io::AsyncBufReadExt;

use super::Shared;
use super::handshake::Admitted;
use super::patience::Patience;
use crate::tls::ClientCheck;
use crate::transport::{is_hang_up, refusal};
use crate::{Error, Result, call};

type Answer = Pin<Box<dyn Future<Output = Vec<u8>> + Send>>;

pub(super) struct Handler(Box<dyn Fn(Vec<u8>) -> Answer + Send + Sync>);

impl Handler {
    pub(super) fn new<F>(answer: impl Fn(Vec<u8>) -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = Vec<u8>> + Send + 'static,
    {
        Self(Box::new(move |request| Box::pin(answer(request))))
    }

    pub(super) async fn answer_all(&self, shared: &Shared, admitted: Admitted) -> Result<()> {
        let Admitted { mut stream, mut check } = admitted;
        let patience = || Patience::for_connection(shared);
        loop {
            match patience().wait(stream.fill_buf()).await {
                // A caller keeps its connections for as long as they stay open.
                Ok([]) | Err(Error::Stalled { .. }) => return Ok(()),
                Err(Error::Io(error)) if is_hang_up(&error) => return Ok(()),
                arrived => arrived?,
            };
            let request = async {
                check.as_mut().map_or(Ok(()), ClientCheck::check_again)?;
                patience().within(shared.options.idle_timeout, call::read(&mut stream)).await?
            };
            let request = match request.await {
                Ok(request) => request,
                Err(error) => {
                    patience().farewell(&mut stream, &refusal(&error.to_string())).await;
                    return Err(error);
                }
            };
            let answer = shared.stop.unless(self.0(request)).await?;
            patience().wait(call::write(&mut stream, &answer)).await?;
        }
    }
}

impl fmt::Debug for Handler {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Handler")
    }
}
