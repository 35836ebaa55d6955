//! The middleware round every request. It refuses a head that is too large, and tells the connection when to read.

use std::cell::RefCell;
use std::pin::Pin;
use std::rc::Rc;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use actix_web::body::{BodySize, BoxBody, EitherBody, MessageBody};
use actix_web::dev::{Payload, Service, ServiceRequest, ServiceResponse};
use actix_web::error::PayloadError;
use actix_web::http::{StatusCode, Uri};
use actix_web::web::Bytes;
use actix_web::{HttpMessage, HttpResponse};
use futures_util::future::{Either, LocalBoxFuture, MaybeDone, maybe_done, ok};
use futures_util::{FutureExt, StreamExt, TryFutureExt, stream};
use tokio::sync::OwnedSemaphorePermit;

use super::paced::Flow;

const LONGEST_URL: usize = 16 << 10;
const LARGEST_HEADERS: usize = 32 << 10;
/// The rest of a larger body is read only while it has one of the listener's few places.
const SMALL_BODY: usize = 16 << 10;

/// A request, from its head until its answer has been handed over.
struct Exchange {
    /// `None` on the command line's socket.
    flow: Option<Rc<Flow>>,
    /// actix-web closes a connection whose request body is unfinished when the answer has gone out, unless that body is
    /// chunked and was dropped: then it waits for the rest, for ever. So the body is kept here.
    body: Payload,
    received: usize,
    place: Option<MaybeDone<LocalBoxFuture<'static, Option<OwnedSemaphorePermit>>>>,
}

impl Exchange {
    fn poll_body(&mut self, context: &mut Context<'_>) -> Poll<Option<Result<Bytes, PayloadError>>> {
        let chunk = self.body.poll_next_unpin(context);
        match (&chunk, &self.flow) {
            (Poll::Ready(Some(Ok(bytes))), _) => self.received += bytes.len(),
            (Poll::Pending, Some(flow)) => {
                if self.received > SMALL_BODY {
                    let wait =
                        || maybe_done(Arc::clone(&flow.large_bodies).acquire_owned().map(Result::ok).boxed_local());
                    ready!(self.place.get_or_insert_with(wait).poll_unpin(context));
                }
                flow.ask_for_body(context.waker());
            }
            _ => {}
        }
        chunk
    }
}

impl Drop for Exchange {
    fn drop(&mut self) {
        if let Some(flow) = &self.flow {
            flow.is_answering.set(false);
            flow.wants_body.set(false);
        }
    }
}

struct Answer {
    body: BoxBody,
    _exchange: Rc<RefCell<Exchange>>,
}

impl MessageBody for Answer {
    type Error = <BoxBody as MessageBody>::Error;

    fn size(&self) -> BodySize {
        self.body.size()
    }

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Result<Bytes, Self::Error>>> {
        Pin::new(&mut self.body).poll_next(context)
    }
}

pub fn serve<S: Service<ServiceRequest, Response = ServiceResponse>>(
    mut request: ServiceRequest,
    service: &S,
) -> impl Future<Output = Result<ServiceResponse<EitherBody<BoxBody>>, S::Error>> + use<S> {
    let flow = request.conn_data::<Rc<Flow>>().cloned().inspect(|flow| flow.is_answering.set(true));
    let exchange = Rc::new(RefCell::new(Exchange { flow, body: request.take_payload(), received: 0, place: None }));
    let response = if let Some((status, cause)) = excess(&request) {
        // actix-web keeps spent requests for reuse, and the URL would keep the whole head in memory.
        request.head_mut().uri = Uri::default();
        request.match_info_mut().get_mut().update(&Uri::default());
        let refusal = HttpResponse::build(status).force_close().content_type("text/plain").body(cause);
        Either::Left(ok(request.into_response(refusal)))
    } else {
        let reader = Rc::clone(&exchange);
        let body = stream::poll_fn(move |context| reader.borrow_mut().poll_body(context));
        request.set_payload(Payload::from(body.boxed_local()));
        Either::Right(service.call(request))
    };
    response
        .map_ok(|response| response.map_body(|_, body| EitherBody::left(Answer { body, _exchange: exchange }.boxed())))
}

fn excess(request: &ServiceRequest) -> Option<(StatusCode, &'static str)> {
    let headers: usize = request.headers().iter().map(|(name, value)| name.as_str().len() + value.len()).sum();
    if request.uri().path_and_query().is_some_and(|url| url.as_str().len() > LONGEST_URL) {
        Some((StatusCode::URI_TOO_LONG, "The URL is longer than 16 KiB.\n"))
    } else if headers > LARGEST_HEADERS {
        Some((StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE, "The headers are larger than 32 KiB.\n"))
    } else {
        None
    }
}
