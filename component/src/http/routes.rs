//! Builds the router and its OpenAPI document from one list of handlers.

use axum::Router;
use axum::http::StatusCode;
use utoipa::openapi::path::{Operation, ParameterBuilder, ParameterIn, PathItem};
use utoipa::openapi::security::{ApiKey, ApiKeyValue, Http, HttpAuthScheme, SecurityScheme};
use utoipa::openapi::{
    Components, ContentBuilder, InfoBuilder, ObjectBuilder, OpenApi, OpenApiBuilder, Ref, RefOr, Required,
    ResponseBuilder, SecurityRequirement, Type,
};
use utoipa::{PartialSchema, ToSchema};
use utoipa_axum::router::UtoipaMethodRouter;

use super::App;
use super::problem::{self, Problem};
use super::request::SESSION_COOKIE;

/// What the paths of the API start with.
pub(super) const API: &str = "/api/v1/";

/// Ends the path of a route that takes a node's name.
const NAME: &str = "/{name}";

pub(super) struct Routes {
    router: Router<App>,
    document: OpenApi,
}

impl Routes {
    pub fn new() -> Self {
        let info = InfoBuilder::new().title("ctxstore").version("1").description(Some(
            "A context store. A node's name ends the path and may hold slashes. Errors are RFC 9457 documents.",
        ));
        let mut components = Components::new();
        components.add_security_scheme("token", SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer)));
        let cookie = ApiKey::Cookie(ApiKeyValue::new(SESSION_COOKIE));
        components.add_security_scheme("session", SecurityScheme::ApiKey(cookie));
        let security = ["token", "session"].map(|scheme| SecurityRequirement::new(scheme, [""; 0]));
        let document = OpenApiBuilder::new().info(info).components(Some(components)).security(Some(security));
        Self { router: Router::new(), document: document.build() }.schema::<Problem>()
    }

    /// Documents a type that no request or reply body refers to.
    pub fn schema<T: ToSchema + PartialSchema>(mut self) -> Self {
        let mut schemas = vec![(T::name().into_owned(), T::schema())];
        T::schemas(&mut schemas);
        self.document.components.get_or_insert_default().schemas.extend(schemas);
        self
    }

    /// Adds handlers that share a path.
    pub fn route(mut self, (schemas, paths, handlers): UtoipaMethodRouter<App>) -> Self {
        self.document.components.get_or_insert_default().schemas.extend(schemas);
        for (path, mut item) in paths.paths {
            for operation in operations(&mut item) {
                complete(operation, path.ends_with(NAME));
            }
            self.router = self.router.route(&path.replace(NAME, "/{*name}"), handlers.clone());
            if path.starts_with(API) && !path.ends_with('}') {
                self.router = self.router.route(&format!("{path}/"), handlers.clone());
            }
            match self.document.paths.paths.get_mut(&path) {
                Some(known) => known.merge_operations(item),
                None => drop(self.document.paths.paths.insert(path, item)),
            }
        }
        self
    }

    /// Adds handlers that take a node's name, and without one act on the root.
    pub fn route_with_root(self, named: UtoipaMethodRouter<App>) -> Self {
        let mut root = named.clone();
        let on_root = |(path, mut item): (String, PathItem)| {
            for id in operations(&mut item).filter_map(|operation| operation.operation_id.as_mut()) {
                id.push_str("_at_root");
            }
            (path.replace(NAME, ""), item)
        };
        root.1.paths = root.1.paths.into_iter().map(on_root).collect();
        self.route(named).route(root)
    }

    pub fn finish(self) -> (Router<App>, OpenApi) {
        (self.router, self.document)
    }
}

fn operations(item: &mut PathItem) -> impl Iterator<Item = &mut Operation> {
    [&mut item.get, &mut item.put, &mut item.post, &mut item.patch, &mut item.delete].into_iter().flatten()
}

/// Adds what all operations share.
fn complete(operation: &mut Operation, takes_name: bool) {
    if takes_name {
        let name = ParameterBuilder::new()
            .name("name")
            .parameter_in(ParameterIn::Path)
            .required(Required::True)
            .description(Some("Slashes in it need no escaping."))
            .schema(Some(ObjectBuilder::new().schema_type(Type::String).min_length(Some(1))));
        operation.parameters.get_or_insert_default().insert(0, name.build().into());
    }
    // OpenAPI requires a description of every response.
    for (status, response) in &mut operation.responses.responses {
        if let RefOr::T(response) = response
            && response.description.is_empty()
        {
            let name = status.parse().ok().and_then(|status: StatusCode| status.canonical_reason());
            response.description = format!("{}.", name.unwrap_or("The reply"));
        }
    }
    let problem = ContentBuilder::new().schema(Some(Ref::from_schema_name(Problem::name()))).build();
    let refusal = ResponseBuilder::new().description("An error.").content(problem::MEDIA_TYPE, problem);
    operation.responses.responses.insert("default".into(), RefOr::T(refusal.build()));
}
