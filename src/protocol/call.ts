/** One kind of request to the engine. */
export interface Call<Params, Result> {
  params: Params;
  result: Result;
}
