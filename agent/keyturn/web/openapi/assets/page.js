const main = document.getElementById("api");

SwaggerUIBundle({
  domNode: main,
  // From the origin, as fetch refuses an address that holds a user name and password.
  url: new URL(main.dataset.document, location.origin + location.pathname).href,
  defaultModelsExpandDepth: -1,
  tryItOutEnabled: true,
  validatorUrl: null,
});
