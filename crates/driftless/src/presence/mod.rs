//! To be written.

use std::sync::Arc;

use crate::error::{Attempt, Error};
use crate::store::Store;
use crate::sync::{Channel, ServeOptions, Served};

pub(crate) async fn answer(_: &Arc<Store>, _: &mut Channel, _: &ServeOptions) -> Attempt<Served> {
    Err(Error::protocol("a request that this side cannot answer").into())
}
