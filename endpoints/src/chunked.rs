//! actix-web closes a connection whose request body is unfinished when the answer has gone out, unless that body is
//! chunked and was dropped: then it waits for the rest, for ever. So the answer holds on to such a body.

use std::cell::RefCell;
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll};

use actix_web::HttpMessage;
use actix_web::body::{BodySize, BoxBody, EitherBody, MessageBody};
use actix_web::dev::{Payload, Service, ServiceRequest, ServiceResponse};
use actix_web::http::header::TRANSFER_ENCODING;
use actix_web::web::Bytes;
use futures_util::{StreamExt, TryFutureExt, stream};

struct Holding {
    answer: BoxBody,
    _request: Rc<RefCell<Payload>>,
}

impl MessageBody for Holding {
    type Error = <BoxBody as MessageBody>::Error;

    fn size(&self) -> BodySize {
        self.answer.size()
    }

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Result<Bytes, Self::Error>>> {
        Pin::new(&mut self.answer).poll_next(context)
    }
}

/// The middleware.
pub fn hold<S: Service<ServiceRequest, Response = ServiceResponse>>(
    mut request: ServiceRequest,
    service: &S,
) -> impl Future<Output = Result<ServiceResponse<EitherBody<BoxBody>>, S::Error>> + use<S> {
    let held = request.headers().contains_key(TRANSFER_ENCODING).then(|| Rc::new(RefCell::new(request.take_payload())));
    if let Some(body) = held.clone() {
        let chunks = stream::poll_fn(move |context| body.borrow_mut().poll_next_unpin(context));
        request.set_payload(Payload::from(chunks.boxed_local()));
    }
    service.call(request).map_ok(|response| match held {
        Some(body) => response.map_body(|_, answer| EitherBody::left(Holding { answer, _request: body }.boxed())),
        None => response.map_into_left_body(),
    })
}
