// The interactive OpenAPI docs. With no validator, they call no other host.

SwaggerUIBundle({ url: "openapi.json", dom_id: "#docs", validatorUrl: null, defaultModelsExpandDepth: 0 });
