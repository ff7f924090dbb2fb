"""POST, PUT, PATCH and DELETE on datastores and data resources (RFC 8040 4.4 to 4.7)."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from fastapi import Response

from keyturn.datastore.locks import Name
from keyturn.datastore.running import Version
from keyturn.engine.edit import Edit, Insert, Operation
from keyturn.engine.errors import YangError
from keyturn.engine.paths import Path
from keyturn.engine.tree import find
from keyturn.engine.view import Defaults
from keyturn.operations.operations import Operations
from keyturn.operations.reads import Query
from keyturn.operations.writes import EditedVersions
from keyturn.restconf import yang_patch
from keyturn.restconf.api_path import format_api_path, parse_api_path
from keyturn.restconf.bodies import Bodies
from keyturn.restconf.conditions import Conditions
from keyturn.restconf.content import Content
from keyturn.restconf.errors import Headers, HttpError
from keyturn.restconf.media import JSON
from keyturn.restconf.messages import Exchange, reply
from keyturn.restconf.placement import insertion
from keyturn.restconf.query import parse_query
from keyturn.restconf.stamps import Stamps
from keyturn.restconf.targets import Target

PLACEMENT = ("insert", "point")


def _required(path: Path) -> list[Edit]:
    """Return the edits that change nothing, but fail if there is no resource at a path."""
    while path and (path[-1].schema.is_implicit or path[-1].schema.default is not None):
        path = path[:-1]
    return [Edit(path, Operation.NONE)] if path else []


def _operation(request: Exchange, target: Target) -> str:
    return "copy-config" if request.method == "PUT" and not target.path else "edit-config"


class Editing:
    def __init__(self, operations: Operations, stamps: Stamps, bodies: Bodies) -> None:
        self._operations = operations
        self._schema = operations.schema
        self._stamps = stamps
        self._bodies = bodies

    async def edit(self, request: Exchange, target: Target) -> Response:
        method = request.method
        parameters = parse_query(request.query, PLACEMENT if method in ("POST", "PUT") else ())
        self._operations.guard.authorize(request.session, _operation(request, target))
        if method == "POST":
            return await self._post(request, target, parameters)
        if method == "PUT":
            return await self._put(request, target, parameters)
        if method == "DELETE":
            await self._apply(request, target, [Edit(target.path, Operation.DELETE)])
            return reply(204)
        if "yang-patch" in request.header(b"content-type").lower():
            return await self._yang_patch(request, target)
        return await self._plain_patch(request, target)

    async def _post(
        self, request: Exchange, target: Target, parameters: Mapping[str, str]
    ) -> Response:
        async with self._bodies.read(request, partial(self._child, target.path)) as (path, value):
            create = Edit(path, Operation.CREATE, value, self._place(target, path, parameters))
            versions = await self._apply(request, target, [*_required(target.path), create])
        location = (b"location", f"{request.origin}{target.root}{format_api_path(path)}".encode())
        return reply(201, headers=[location, *self._stamp(request, target, path, versions)])

    async def _put(
        self, request: Exchange, target: Target, parameters: Mapping[str, str]
    ) -> Response:
        path = target.path
        place = self._place(target, path, parameters)
        async with self._bodies.read(request, partial(self._value, path, True)) as value:
            edits = [Edit(path, Operation.REPLACE, value, place)]
            versions = await self._apply(request, target, edits)
        before, after = find(versions.before.tree, path), find(versions.after.tree, path)
        status = 201 if before is None and after is not None else 204
        return reply(status, headers=self._stamp(request, target, path, versions))

    async def _plain_patch(self, request: Exchange, target: Target) -> Response:
        path = target.path
        async with self._bodies.read(request, partial(self._value, path, False)) as value:
            edits = [*_required(path), Edit(path, Operation.MERGE, value)]
            versions = await self._apply(request, target, edits)
        return reply(204, headers=self._stamp(request, target, path, versions))

    async def _yang_patch(self, request: Exchange, target: Target) -> Response:
        encoding, checks = request.encoding(), _required(target.path)
        read = self._bodies.read(request, partial(yang_patch.read_patch, self._schema, target.path))
        async with read as patch:
            status = partial(
                yang_patch.patch_status, self._schema.modules[yang_patch.MODULE], patch, encoding
            )
            if patch.error:
                return status(patch.error.bare())
            try:
                versions = await self._apply(request, target, [*checks, *patch.edits])
            except HttpError:
                raise
            except YangError as error:
                if error.edit is not None:
                    error.edit -= len(checks)
                    if error.edit < 0:
                        raise
                return status(error.bare())
        response = status()
        response.raw_headers += self._stamp(request, target, target.path, versions)
        return response

    def _child(self, parent: Path, body: Content) -> tuple[Path, Any]:
        inside = None if parent else body.datastore()
        return (inside or body).new_child(self._schema.root, parent)

    def _value(self, path: Path, replaces: bool, body: Content) -> Any:
        first = next(body.members(self._schema.modules[yang_patch.MODULE]), None)
        if first and first[0] == "yang-patch" and not (path and path[-1].schema.name == first[0]):
            wanted = "PATCH and the Content-Type application/yang-patch+json or +xml"
            raise HttpError(415, f"A YANG Patch must be sent with {wanted}.")
        if path:
            return body.resource(path)
        inside = body.datastore()
        # Without the wrapper, a PUT that lost the end of its URI would erase everything else.
        if inside is None and replaces:
            raise HttpError(400, "To replace a whole datastore, wrap it in ietf-restconf:data.")
        return (inside or body).node(self._schema.root)

    def _place(self, target: Target, path: Path, parameters: Mapping[str, str]) -> Insert | None:
        point = None
        if (text := parameters.get("point")) is not None:
            try:
                point = parse_api_path(self._schema, text.split(target.root + "/")[-1])
            except HttpError as error:
                raise HttpError(400, f"The point is wrong. {error.message}") from None
        return insertion(path, parameters.get("insert"), point)

    async def _apply(self, request: Exchange, target: Target, edits: list[Edit]) -> EditedVersions:
        session = request.session
        datastore, conditions = target.datastore or Name.RUNNING, Conditions.of(request)

        def precondition(version: Version) -> None:
            if conditions:
                stamp = self._stamps.at(session, datastore, target.path)
                exists = self._sees(request, datastore, target.path)
                conditions.check_edit(stamp if exists else None)

        return await self._operations.writes.edit(
            session,
            datastore,
            edits,
            operation=_operation(request, target),
            # RFC 8040 1.4: an edit under /restconf/data is saved, even where NETCONF's are not.
            and_save=target.datastore is None,
            precondition=precondition,
        )

    def _sees(self, request: Exchange, datastore: Name, path: Path) -> bool:
        """Whether a GET by this user would find a resource, so that a 412 tells no more."""
        query = Query(datastore, defaults=Defaults.REPORT_ALL)
        return bool(self._operations.reads.view(request.session, query).find(path))

    def _stamp(
        self, request: Exchange, target: Target, path: Path, versions: EditedVersions
    ) -> Headers:
        datastore = target.datastore or Name.RUNNING
        stamp = self._stamps.at(request.session, datastore, path)
        # A tag that covers somebody's later edit would let this client overwrite it unseen.
        if self._operations.datastores.version(datastore) is not versions.after:
            return ()
        return stamp.headers(request.preferred or JSON)
