async function unpacked(text) {
  const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).json();
}

/** Resolves to the page's parts, once they are drawn. */
async function start() {
  window.Bokeh?.logger.set_level("warn");
  const holder = byId("data");
  const data = await unpacked(holder.textContent);
  const front = data.front && new FrontExplorer(data.front, data.network?.plan);
  const explorer = data.network && new Explorer(data.network);
  await front?.show();
  await explorer?.map.show();
  const showOnMap = explorer && ((sort, id) => explorer.showId(sort, id));
  document.querySelectorAll("details.table").forEach((table, at) => {
    new SortedTable(table, data.tables[at], Number(holder.dataset.firstRows), showOnMap);
  });
  return { explorer, front };
}

window.report = start();
