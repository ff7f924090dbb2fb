"""An OpenAPI document of whatever modules the node has, and a page to browse it."""
