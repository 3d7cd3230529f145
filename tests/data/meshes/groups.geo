// A 2 x 1 rectangle with groups that overlap, nest, are reversed, lack a name, or share a name
// or a number with the surface. Gmsh 4.15 saved it with the options that each file's name gives.
Point(1) = {0, 0, 0}; Point(2) = {2, 0, 0}; Point(3) = {2, 1, 0}; Point(4) = {0, 1, 0};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Curve Loop(1) = {1, 2, 3, 4}; Plane Surface(1) = {1};
Physical Curve(1) = {1};
Physical Curve(2) = {1, 2};
Physical Curve("back", 3) = {-2, 3};
Physical Curve("part", 4) = {-3};
Physical Surface("part", 1) = {1};
Mesh.MeshSizeMax = 0.7;
