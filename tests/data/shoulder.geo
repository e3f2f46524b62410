// A quarter of a shaft with a shoulder. Many faces on its fillet have two equal edges.
// shoulder.msh comes from: gmsh -3 shoulder.geo
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 5, 10};
Rectangle(2) = {3, 4, 0, 5, 8, 1};
BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};
Extrude{{0, 1, 0}, {0, 0, 0}, -Pi / 2}{Surface{3};}
Physical Volume("shaft") = {1};
Mesh.MeshSizeMax = 3;
Mesh.MeshSizeFromCurvature = 10;
Mesh.ElementOrder = 2;
