//! Plan → tokens, diagnostics → compile errors.

use std::path::Path;

use build_support::embed::{Embedded, Json, embedding};
use proc_macro2::{Span, TokenStream};
use quote::{quote, quote_spanned};
use syn::parse::{ParseStream, Parser};
use syn::{LitStr, Token};

pub(crate) fn expand(input: TokenStream) -> TokenStream {
    let Ok(folder) = folder.parse2(input) else {
        let message =
            "expected the migration folder as a string, as in `embed_migrations!(\"migrations\")`";
        return failure(&[message.to_owned()], Span::call_site());
    };
    let embedding = embedding(Path::new(&folder.value()));
    let migrations = match embedding.analysis {
        Ok(embedded) => migrations(&embedded),
        Err(errors) => return failure(&errors, folder.span()),
    };
    let warning = if embedding.is_watched {
        TokenStream::new()
    } else {
        missing_watch(&folder)
    };
    let files = embedding.files.iter().filter_map(|path| path.to_str());
    quote!({
        #warning
        #(const _: &[u8] = ::core::include_bytes!(#files);)*
        #migrations
    })
}

fn folder(input: ParseStream<'_>) -> syn::Result<LitStr> {
    let folder: Option<LitStr> = input.parse()?;
    input.parse::<Option<Token![,]>>()?;
    Ok(folder.unwrap_or_else(|| LitStr::new("migrations", Span::call_site())))
}

fn migrations(
    Embedded {
        schema,
        table,
        index,
        json,
    }: &Embedded,
) -> TokenStream {
    let schema = match schema {
        Some(schema) => quote!(::core::option::Option::Some(#schema)),
        None => quote!(::core::option::Option::None),
    };
    let index = index
        .iter()
        .map(|(name, checksum)| quote!((#name, #checksum)));
    let json = match json {
        Json::Text(text) => quote!(#text),
        Json::File(path) => {
            let path = path.to_string_lossy();
            quote!(::core::include_str!(#path))
        }
    };
    let plan = quote!(|| {
        static PLAN: ::migrate_runtime::__EmbeddedPlan = ::migrate_runtime::__EmbeddedPlan::new(#json);
        &PLAN
    });
    quote!(::migrate_runtime::Migrations::__embedded(#schema, #table, &[#(#index),*], #plan))
}

/// The errors beside a value of the right type, so that the code which uses it raises no more.
fn failure(errors: &[String], span: Span) -> TokenStream {
    let errors = errors
        .iter()
        .map(|error| quote_spanned!(span=> ::core::compile_error!(#error);));
    let stub = migrations(&Embedded {
        schema: None,
        table: String::new(),
        index: Vec::new(),
        json: Json::Text(String::new()),
    });
    quote!({ #(#errors)* #stub })
}

/// A deprecation is the only warning that a macro can raise on stable Rust.
fn missing_watch(folder: &LitStr) -> TokenStream {
    let note = format!(
        "cargo will not notice a new migration, nor show lint warnings: call \
         `build_support::watch({:?})` in build.rs",
        folder.value()
    );
    quote_spanned! {folder.span()=>
        #[deprecated(note = #note)]
        struct UnwatchedMigrations;
        let _ = UnwatchedMigrations;
    }
}
