//! Which pages the listener serves, and what stands before them.

use std::sync::Arc;

use actix_web::middleware::from_fn;
use actix_web::{HttpResponse, web};

use crate::console::Console;
use crate::frame::{Outcome, Problem, assets, forgery, gate, get, only_admins, redirect};
use crate::{account, admin, paths, provider, sign_in};

impl Console {
    pub fn configure(self: &Arc<Self>, config: &mut web::ServiceConfig) {
        let has_provider = self.provider.is_some();
        let if_provider = |add: fn(&mut web::ServiceConfig)| {
            move |routes: &mut web::ServiceConfig| {
                if has_provider {
                    add(routes);
                }
            }
        };
        let pages = web::scope("")
            .route("/", get(async || redirect(paths::ACCOUNT)))
            .configure(sign_in::routes)
            .configure(account::routes)
            .configure(if_provider(provider::form_routes))
            .service(web::scope(paths::ADMIN).configure(admin::routes).wrap(from_fn(only_admins)))
            .wrap(from_fn(forgery::check));
        let all = web::scope("")
            .configure(assets::routes)
            .configure(if_provider(provider::open_routes))
            .service(pages)
            .wrap(from_fn(gate::serve));
        // Each scope inherits the app's default, and not that of the scope around it.
        let not_found = web::to(async || Outcome::<HttpResponse>::Err(Problem::not_found()));
        config.app_data(web::Data::from(Arc::clone(self))).service(all).default_service(not_found);
    }
}
